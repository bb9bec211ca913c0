import { html, render } from "lit";

/** Asks before something that cannot be undone. Cancel has the focus, and Escape means no. */
export function confirmAction(question: string, consequence: string, action: string): Promise<boolean> {
  const dialog = document.body.appendChild(document.createElement("dialog"));
  dialog.setAttribute("aria-label", question);
  render(
    html`<h2>${question}</h2>
      <p class="muted">${consequence}</p>
      <div class="actions">
        <button autofocus @click=${() => dialog.close()}>Cancel</button>
        <button class="danger" @click=${() => dialog.close("yes")}>${action}</button>
      </div>`,
    dialog,
  );
  dialog.showModal();
  return new Promise((resolve) => {
    dialog.addEventListener("close", () => {
      dialog.remove();
      resolve(dialog.returnValue === "yes");
    });
  });
}
