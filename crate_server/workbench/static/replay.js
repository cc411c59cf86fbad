// The replay's page: it chooses the frame, and keeps the bar in step with it.
const bar = document.getElementById("replay-bar");
const { address, path } = bar.elements;
const own = document.getElementById("own-origin");

// What a credentialless frame stores belongs to this page alone: no later one can read it.
async function obstacleTo(probe) {
  if (!("credentialless" in HTMLIFrameElement.prototype)) return "storage";
  const answer = await fetch(probe, { signal: AbortSignal.timeout(20_000) }).catch(() => null);
  return answer?.status === 204 ? null : "name";
}

async function openFrame() {
  let template = document.getElementById("sandboxed");
  if (own) {
    const obstacle = await obstacleTo(own.dataset.probe);
    if (!obstacle) template = own;
    document.querySelector(`[data-mode="${obstacle ?? "own"}"]`).hidden = false;
  }
  template.content.firstElementChild.src = template.dataset.address;
  template.replaceWith(template.content);
  if (template === own) cleanAfterwards(new URL(own.dataset.address).origin);
}

// The browser would still leave it on the disk, so each origin gets a frame that deletes it when this page ends.
const MAX_CLEANERS = 100;
const cleaned = new Set();
function cleanAfterwards(origin) {
  if (cleaned.has(origin) || cleaned.size >= MAX_CLEANERS) return;
  cleaned.add(origin);
  const settings = { hidden: true, credentialless: true, sandbox: "allow-scripts allow-same-origin" };
  document.body.append(Object.assign(document.createElement("iframe"), settings, { src: origin + own.dataset.cleaner }));
}
addEventListener("message", ({ origin, data }) => {
  if (data?.mayStore && own && origin.endsWith(`.${new URL(own.dataset.probe).host}`)) cleanAfterwards(origin);
});

// The frame is not trusted: what it says becomes only text and a query.
let hasReportedAddress = true;
addEventListener("message", ({ source, data }) => {
  if (source !== document.getElementById("replayed")?.contentWindow || typeof data?.replayed !== "string") return;
  const url = data.replayed.split("#")[0];
  const { site } = bar.dataset;
  path.value = url.startsWith(site) ? url.slice(site.length) : url.replace(/^https?:/, "");
  if (address.value === address.defaultValue) address.value = data.replayed;
  address.defaultValue = data.replayed;
  const link = document.querySelector("[data-follows]");
  const about = new URL(link.dataset.follows, location.href);
  about.searchParams.set("path", path.value);
  link.href = about;
  bar.classList.remove("lost");
  hasReportedAddress ||= !data.isSamePage;
});
document.addEventListener("load", ({ target }) => {
  if (target.id !== "replayed") return;
  // No script of ours runs in an image, or with scripts off, so the address is not known.
  if (!hasReportedAddress) {
    bar.classList.add("lost");
    if (address.value === address.defaultValue) address.value = address.defaultValue = "";
  }
  hasReportedAddress = false;
}, true);

// List what the frame could not load. After a withdrawal, start again without what its scripts have stored.
async function watch() {
  const list = document.getElementById("missing");
  const text = await fetch(bar.dataset.missing).then((answer) => answer.text(), () => "");
  const fresh = new DOMParser().parseFromString(text, "text/html").getElementById("missing");
  if (fresh && fresh.dataset.version !== list.dataset.version) {
    document.getElementById("replayed")?.remove();
    const here = new URL(location.href.split("#")[0]);
    for (const name of ["address", "step"]) here.searchParams.delete(name);
    here.searchParams.set("snapshot", bar.elements.shown.value);
    here.searchParams.set("path", path.value);
    return location.replace(here);
  }
  if (fresh && !fresh.isEqualNode(list)) {
    list.replaceWith(fresh);
    document.querySelector("#missing-files summary").textContent = fresh.dataset.summary;
    document.getElementById("missing-files").hidden = !fresh.querySelector("li");
  }
  setTimeout(watch, 1000);
}

openFrame();
setTimeout(watch, 500);
