// Ends the script of every replayed page, in either mode. The mode defines `archived` and `isReplayed`.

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
  if (!data?.archivedTarget || !isReplayed(new URL(data.href))) return;
  const frame = document.querySelector(`:is(frame, iframe)[name="${CSS.escape(data.archivedTarget)}"]`);
  if (frame) frame.src = data.href;
  else if (parent === top) location.href = data.href;
  else parent.postMessage(data, "*");
});

// Storage throws in the sandbox, and in a browser that denies it to every third party.
for (const name of ["localStorage", "sessionStorage"]) {
  try {
    void window[name];
  } catch {
    const items = new Map();
    const value = {
      getItem: (key) => items.get(String(key)) ?? null,
      setItem: (key, item) => void items.set(String(key), String(item)),
      removeItem: (key) => void items.delete(String(key)),
      clear: () => items.clear(),
    };
    Object.defineProperty(window, name, { value });
  }
}

// No policy covers WebRTC in some browsers. This stops at least the scripts that do not try to get round it.
delete window.RTCPeerConnection;
delete window.webkitRTCPeerConnection;
