// The addresses that a frame links to, also from within web components, one to a line.
(maxLength) => {
  const found = new Set(window[Symbol.for("crate-server.opened")]);
  const roots = [document];
  for (const root of roots) {
    for (const node of root.querySelectorAll("*")) {
      if (node.shadowRoot) roots.push(node.shadowRoot);
      if (node.matches("a[href], area[href]") && typeof node.href === "string") found.add(node.href.split("#")[0]);
    }
  }
  const text = [...found].join("\n") + "\n";
  return text.slice(0, text.lastIndexOf("\n", maxLength));
}
