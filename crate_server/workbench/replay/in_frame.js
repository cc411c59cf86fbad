// Runs first in every sandboxed page, and makes up for what the sandbox takes away. Safety does not depend on it.
const { prefix, scheme, site } = document.currentScript.dataset;
const root = new URL(prefix, location.href).href;
const isReplayed = (url) => url.href.startsWith(root);

// Addresses that scripts make are not rewritten by the server.
function archived(reference) {
  const url = new URL(reference, document.baseURI);
  if (!/^https?:$/.test(url.protocol) || isReplayed(url)) return reference;
  return root + (url.host === location.host ? site : url.host) + url.pathname + url.search + url.hash;
}
const { fetch } = window;
window.fetch = (what, ...rest) => fetch(what instanceof Request ? what : archived(what), ...rest);
const { open } = XMLHttpRequest.prototype;
XMLHttpRequest.prototype.open = function (method, url, ...rest) {
  return open.call(this, method, archived(url), ...rest);
};
for (const [type, name] of [[HTMLImageElement, "src"], [HTMLScriptElement, "src"], [HTMLLinkElement, "href"]]) {
  const plain = Object.getOwnPropertyDescriptor(type.prototype, name);
  Object.defineProperty(type.prototype, name, { ...plain, set(url) { plain.set.call(this, archived(url)); } });
}

// This would throw, and stop the script that asks.
Object.defineProperty(document, "cookie", { get: () => "", set() {} });

if (parent === top) top.postMessage({ replayed: `${scheme}://${location.href.slice(root.length)}` }, "*");
