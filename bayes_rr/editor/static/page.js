// Starts the editor on the page that `bayes-rr design` serves.

async function ask(request) {
  try {
    const headers = { "Content-Type": "application/json" };
    const response = await fetch("request", { method: "POST", headers, body: JSON.stringify(request) });
    return response.ok ? await response.json() : { error: await response.text() };
  } catch {
    return { error: "The editor's server does not answer. Is bayes-rr design still running?" };
  }
}

const opened = await ask({ action: "open" });
if (opened.error) {
  document.body.textContent = opened.error;
} else {
  const editor = new Editor(document.body, { ask, drawing: opened.drawing, file: opened.file });
  editor.canvas.svg.focus();
  window.addEventListener("beforeunload", (event) => editor.unsaved && event.preventDefault());
}
