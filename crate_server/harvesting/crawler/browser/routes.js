// The fragments that the page's links use as routes within it: #/about and #!about, but not #top.
(limit) => {
  const here = location.href.split("#")[0];
  const links = [...document.links].filter((link) => link.href.split("#")[0] === here && /^#[!/]./.test(link.hash));
  return [...new Set(links.map((link) => link.hash))].slice(0, limit);
}
