// Runs in every frame before the page's own scripts.
(() => {
  // A window that the page would open is a link.
  const opened = (window[Symbol.for("crate-server.opened")] = []);
  window.open = (address) => {
    const url = address && URL.parse(address, document.baseURI);
    if (url) opened.push(url.href);
    return null;
  };

  // Chromium's flags stop WebRTC's packets. Without the class, it does not announce itself by multicast DNS either.
  delete window.RTCPeerConnection;
  delete window.webkitRTCPeerConnection;
})();
