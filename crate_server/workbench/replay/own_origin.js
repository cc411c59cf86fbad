// Runs first in every page and worker on a snapshot's own origin. Safety does not depend on it.
// It points the addresses that scripts make at the snapshot's hosts. The server defines `settings`.
const { domain, scheme, ownHost, otherHosts } = settings;
const isReplayed = (url) => url.protocol === "http:" && `.${url.host}`.endsWith(`.${domain}`);

// As origin_of in origins.py.
function originOf({ host, hostname, port }) {
  if (host === ownHost) return `http://${domain}`;
  if (hostname.startsWith("[")) return `http://x${hostname.slice(1, -1).replaceAll(":", "-")}x.v${port}.${domain}`;
  return `http://${hostname}.p${port}.${domain}`;
}

// What needs no change is returned as it was given.
function archived(reference) {
  let url;
  try {
    url = new URL(reference, self.document?.baseURI ?? location.href);
  } catch {
    return reference;
  }
  if (!/^https?:$/.test(url.protocol) || isReplayed(url)) return reference;
  // As in "https://" + location.host.
  const origin = `.${url.host}`.endsWith(`.${domain}`) ? `http://${url.host}` : originOf(url);
  return origin + url.pathname + url.search + url.hash;
}

const archivedStyle = (text) => String(text).replace(
  /((?:url\(|@import)\s*["']?)((?:https?:)?\/\/[^\s"')]+)/gi, (_, start, url) => start + archived(url),
);

// Have a function or a class take its arguments through `change`.
function changeArguments(owner, name, change) {
  if (!owner?.[name]) return;
  owner[name] = new Proxy(owner[name], {
    apply: (plain, that, values) => Reflect.apply(plain, that, change(values, that)),
    construct: (plain, values, type) => Reflect.construct(plain, change(values), type),
  });
}
const at = (place, change) => (values) => values.map((value, index) => (index === place ? change(value) : value));

for (const name of ["fetch", "Request"]) {
  changeArguments(self, name, at(0, (what) => (what instanceof Request ? what : archived(what))));
}
for (const name of ["Worker", "SharedWorker", "EventSource", "Audio"]) changeArguments(self, name, at(0, archived));
changeArguments(self, "importScripts", (urls) => urls.map(archived));
changeArguments(self, "FontFace", at(1, (source) => (typeof source === "string" ? archivedStyle(source) : source)));
changeArguments(self.XMLHttpRequest?.prototype, "open", at(1, archived));
