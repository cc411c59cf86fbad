// Runs first in every replayed page, and makes up for what the sandbox takes away. Safety does not depend on it.
(() => {
  const { prefix, site } = document.currentScript.dataset;
  const root = new URL(prefix, location.href).href;

  // Addresses that scripts make are not rewritten by the server.
  function archived(reference) {
    const url = new URL(reference, document.baseURI);
    if (!/^https?:$/.test(url.protocol) || url.href.startsWith(root)) return reference;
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

  // In a sandbox one frame cannot steer its neighbour, so the frameset does it.
  addEventListener("click", (event) => {
    const link = event.target.closest?.("a[href], area[href]");
    if (!(link instanceof HTMLElement)) return;
    link.setAttribute("href", archived(link.getAttribute("href")));
    const target = link.target || link.dataset.archivedTarget
      || document.querySelector("base[data-archived-target]")?.dataset.archivedTarget;
    link.removeAttribute("target");
    if (target && target !== "_self" && parent !== top) {
      event.preventDefault();
      parent.postMessage({ archivedTarget: target, href: link.href }, "*");
    }
  }, true);
  addEventListener("message", ({ data }) => {
    if (!data?.archivedTarget || !String(data.href).startsWith(root)) return;
    const frame = document.querySelector(`:is(frame, iframe)[name="${CSS.escape(data.archivedTarget)}"]`);
    if (frame) frame.src = data.href;
    else if (parent === top) location.href = data.href;
    else parent.postMessage(data, "*");
  });

  // Cookies and storage would throw, and stop the script that asks for them.
  Object.defineProperty(document, "cookie", { get: () => "", set() {} });
  for (const name of ["localStorage", "sessionStorage"]) {
    const items = new Map();
    const value = {
      getItem: (key) => items.get(String(key)) ?? null,
      setItem: (key, item) => void items.set(String(key), String(item)),
      removeItem: (key) => void items.delete(String(key)),
      clear: () => items.clear(),
    };
    Object.defineProperty(window, name, { value });
  }

  // No policy covers WebRTC in some browsers. This stops at least the scripts that do not try to get round it.
  delete window.RTCPeerConnection;
  delete window.webkitRTCPeerConnection;

  if (parent === top) top.postMessage({ replayed: location.href }, "*");
})();
