// Enhancements. Every page works without them.

// Keep the element marked data-live up to date, until the server no longer marks it.
async function refresh() {
  const live = document.querySelector("[data-live]");
  if (!live) return;
  try {
    const page = new DOMParser().parseFromString(await (await fetch(location.href)).text(), "text/html");
    const fresh = page.getElementById(live.id);
    if (!fresh?.hasAttribute("data-live")) {
      // A reload would lose an address that is being typed, or an upload.
      const isInUse = ["url", "archives"].some((id) => document.getElementById(id)?.value);
      return fresh && isInUse ? live.replaceWith(fresh) : location.reload();
    }
    if (!live.contains(document.activeElement) && !fresh.isEqualNode(live)) live.replaceWith(fresh);
  } catch {
    // The workbench may be back in a moment.
  }
  setTimeout(refresh, 500);
}
setTimeout(refresh, 200);

// Show how much of an upload has been sent.
document.addEventListener("submit", (event) => {
  const form = event.target;
  if (form.id !== "upload") return;
  event.preventDefault();
  const bar = document.getElementById("upload-progress");
  const notice = document.getElementById("upload-error");
  const show = (isSending, error = "") => {
    form.querySelector("button").disabled = isSending;
    bar.hidden = !isSending;
    notice.hidden = !error;
    notice.textContent = error;
  };
  const size = [...form.elements.file.files].reduce((sum, file) => sum + file.size, 0);
  if (size > Number(form.dataset.limit)) return show(false, "This is over the limit; use the command crate hub import.");
  const request = new XMLHttpRequest();
  request.upload.onprogress = ({ loaded, total }) => (bar.value = loaded / total);
  request.onerror = () => show(false, "The upload broke off, and nothing was stored. Try again.");
  request.onload = () => {
    if (request.status === 200) return location.assign(request.responseURL);
    const reason = request.response?.querySelector("main p")?.textContent;
    show(false, reason || `The upload was refused with status ${request.status}.`);
  };
  request.open("POST", form.action);
  request.responseType = "document";
  request.send(new FormData(form));
  show(true);
});

// Keep a form's preview in step with what is typed, with one request at a time.
let isPreviewing = false;
let isPreviewStale = false;
document.addEventListener("input", async ({ target: { form } }) => {
  if (!form?.dataset.previews) return;
  isPreviewStale = true;
  if (isPreviewing) return;
  isPreviewing = true;
  while (isPreviewStale) {
    await new Promise((resume) => setTimeout(resume, 250));
    isPreviewStale = false;
    const body = new URLSearchParams([...new FormData(form), ["action", "preview"]]);
    const text = await fetch(form.getAttribute("action"), { method: "POST", body }).then((answer) => answer.text(), () => "");
    const fresh = new DOMParser().parseFromString(text, "text/html").getElementById(form.dataset.previews);
    document.getElementById(form.dataset.previews).replaceChildren(...(fresh?.childNodes ?? ["There is no preview; reload the page."]));
  }
  isPreviewing = false;
});
