// The bearer key: asked for when the server refuses a request, and kept for the life of the tab.

const STORED = "sparsestream.key";
const dialog = document.getElementById("key-dialog");
const input = document.getElementById("key");
let entered = null;

export const currentKey = () => sessionStorage.getItem(STORED);

/** Resolves once a key has been entered. Requests refused together share one prompt. */
export function askForKey() {
  entered ??= new Promise((resolve) => {
    document.getElementById("key-refused").textContent = currentKey() ? "The server refused that key." : "";
    input.value = "";
    dialog.querySelector("form").onsubmit = (event) => {
      event.preventDefault();
      sessionStorage.setItem(STORED, input.value.trim());
      entered = null;
      dialog.close();
      resolve();
    };
    dialog.showModal();
  });
  return entered;
}

// Nothing works without the key, so Escape does not dismiss the prompt.
dialog.addEventListener("close", () => entered && !dialog.open && dialog.showModal());
