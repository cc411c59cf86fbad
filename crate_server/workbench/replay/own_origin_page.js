// Follows own_origin.js in a page: elements, modules, navigation and cookies.
const isFollowed = (element) => element.matches("a, area");
const archivedSet = (text) => String(text).replace(/(?<=^|[\s,])(?:https?:)?\/\/\S*[^\s,]/gi, (url) => archived(url));
const CHANGES = new Map([
  ...["src", "href", "xlink:href", "poster", "data"].map((name) => [name, archived]),
  ["srcset", archivedSet],
  ["imagesrcset", archivedSet],
]);

function archivedAttribute(element, name, value) {
  const change = CHANGES.get(String(name).toLowerCase());
  // Scripts parse addresses with links, so those are changed only once they are in the page.
  const isLoaded = !isFollowed(element) && !element.localName.includes("-") && (name !== "data" || element.matches("object"));
  return change && isLoaded ? change(value) : value;
}

function archivedMarkup(markup) {
  if (typeof markup !== "string") return markup;
  const attribute = /(\s(?:src|href|poster|data|(srcset))\s*=\s*)(?:(["'])(.*?)\3|([^\s>]+))/gi;
  return markup.replace(/<[a-z][^<>]*/gi, (tag) => tag.replace(attribute, (_, start, isSet, quote = "", quoted, bare) => (
    start + quote + (isSet ? archivedSet : archived)(quoted ?? bare) + quote
  )));
}

function changeSetter(type, name, change) {
  const plain = Object.getOwnPropertyDescriptor(type.prototype, name);
  Object.defineProperty(type.prototype, name, { ...plain, set(value) { plain.set.call(this, change(value)); } });
}

for (const [name, types] of Object.entries({
  src: [HTMLImageElement, HTMLScriptElement, HTMLIFrameElement, HTMLFrameElement, HTMLMediaElement, HTMLSourceElement,
    HTMLTrackElement, HTMLEmbedElement, HTMLInputElement],
  srcset: [HTMLImageElement, HTMLSourceElement],
  href: [HTMLLinkElement, HTMLBaseElement],
  poster: [HTMLVideoElement],
  data: [HTMLObjectElement],
})) {
  for (const type of types) changeSetter(type, name, CHANGES.get(name));
}
for (const type of [Element, ShadowRoot]) changeSetter(type, "innerHTML", archivedMarkup);
changeSetter(Element, "outerHTML", archivedMarkup);
changeArguments(Element.prototype, "insertAdjacentHTML", at(1, archivedMarkup));
changeArguments(Element.prototype, "setAttribute", ([name, value], that) => [name, archivedAttribute(that, name, value)]);
changeArguments(Element.prototype, "setAttributeNS", ([space, name, value], that) => (
  [space, name, archivedAttribute(that, name, value)]
));
for (const name of ["write", "writeln"]) changeArguments(Document.prototype, name, (parts) => parts.map(archivedMarkup));
for (const name of ["insertRule", "replace", "replaceSync"]) changeArguments(CSSStyleSheet.prototype, name, at(0, archivedStyle));
for (const name of ["pushState", "replaceState"]) changeArguments(History.prototype, name, at(2, (url) => url && archived(url)));

// Styles load only when the page is next drawn, which is after this has seen them.
function archiveElement(element) {
  for (const [name, change] of [["style", archivedStyle], ...(isFollowed(element) ? [["href", archived]] : [])]) {
    const value = element.getAttribute(name);
    if (value?.includes("//") && change(value) !== value) element.setAttribute(name, change(value));
  }
  const text = element.localName === "style" && element.textContent;
  if (text && archivedStyle(text) !== text) element.textContent = archivedStyle(text);
}
new MutationObserver((records) => {
  for (const { target, addedNodes } of records) {
    if (target instanceof Element) archiveElement(target);
    for (const node of addedNodes) {
      if (node instanceof Element) [node, ...node.querySelectorAll("[style], style, a, area")].forEach(archiveElement);
    }
  }
}).observe(document, { subtree: true, childList: true, attributeFilter: ["style", "href"] });

// Imports cannot be intercepted, but they can be mapped. The page is left with no element of ours.
const imports = {};
for (const host of [ownHost, ...otherHosts]) {
  for (const root of [`http://${host}/`, `https://${host}/`]) imports[root] = archived(root);
}
const importMap = Object.assign(document.createElement("script"), { type: "importmap", text: JSON.stringify({ imports }) });
document.currentScript.replaceWith(importMap);
importMap.remove();

// As in location.href = "https://site.example/x".
self.navigation?.addEventListener("navigate", (event) => {
  const { url } = event.destination;
  if (archived(url) === url || !event.cancelable) return;
  event.preventDefault();
  location[event.navigationType === "replace" ? "replace" : "assign"](archived(url));
});

// In the workbench's frame the site is a third party, and it has neither its domain nor TLS.
changeSetter(Document, "cookie", (cookie) => (
  `${String(cookie).replace(/;\s*(?:domain|samesite)\s*=[^;]*/gi, "")}; SameSite=None; Secure; Partitioned`
));

function reportAddress(isSamePage) {
  const [, name, kind, port] = location.host.slice(0, -domain.length).match(/^(.+)\.([pv])(\d*)\.$/) ?? [];
  const hostname = kind === "v" ? `[${name.slice(1, -1).replaceAll("-", ":")}]` : name;
  const host = name ? hostname + (port && `:${port}`) : ownHost;
  top.postMessage({ replayed: `${scheme}://${host}${location.pathname}${location.search}${location.hash}`, isSamePage }, "*");
}
top.postMessage({ mayStore: true }, "*");
if (parent === top) {
  reportAddress(false);
  self.navigation?.addEventListener("currententrychange", () => reportAddress(true));
}
