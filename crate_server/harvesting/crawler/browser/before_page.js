// Runs in every frame before the page's own scripts.
(() => {
  // The same "random" numbers each time, so that an unchanged page asks for the same addresses.
  let state = 0x2f6e2b1;
  const next = () => {
    state = (state + 0x6d2b79f5) | 0;
    let mixed = Math.imul(state ^ (state >>> 15), state | 1);
    mixed ^= mixed + Math.imul(mixed ^ (mixed >>> 7), mixed | 61);
    return (mixed ^ (mixed >>> 14)) >>> 0;
  };
  Math.random = () => (next() * 2 ** 21 + (next() >>> 11)) / 2 ** 53;
  Crypto.prototype.getRandomValues = (array) => {
    const bytes = new Uint8Array(array.buffer, array.byteOffset, array.byteLength);
    bytes.forEach((_, index) => (bytes[index] = next()));
    return array;
  };
  if (Crypto.prototype.randomUUID) {
    Crypto.prototype.randomUUID = () =>
      "xxxxxxxx-xxxx-4xxx-8xxx-xxxxxxxxxxxx".replace(/x/g, () => (next() % 16).toString(16));
  }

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
