// Scrolls the page and its panes on, a screen at a time. The result is whether anything moved.
async (maxScreens) => {
  const hasMore = (pane) => pane.scrollTop + pane.clientHeight < pane.scrollHeight - 1;
  const isPane = (node) => node.clientHeight > 200 && hasMore(node) && /auto|scroll/.test(getComputedStyle(node).overflowY);
  const frame = () => new Promise((resolve) => requestAnimationFrame(() => setTimeout(resolve)));
  const panes = [...document.querySelectorAll("body, body *")].filter(isPane).slice(0, 4);
  let hasMoved = false;
  for (const pane of [document.scrollingElement, ...panes].filter(Boolean)) {
    // A very long page is crossed in longer steps. What it adds meanwhile is left to the next call.
    const end = pane.scrollHeight - pane.clientHeight;
    const step = Math.max(pane.clientHeight, end / maxScreens, 1);
    for (let top = pane.scrollTop; top < end - 1; top += step) {
      const before = pane.scrollTop;
      pane.scrollTo({ top: top + step, behavior: "instant" });
      if (pane.scrollTop <= before) break;
      hasMoved = true;
      await frame();
      await frame();
    }
  }
  return hasMoved;
}
