// Tell the replay's bar which address this notice is about.
if (parent === top) top.postMessage({ replayed: document.currentScript.dataset.address }, "*");
