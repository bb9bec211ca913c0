import { html, nothing, render } from "lit";
import { SIGNED_OUT } from "./api.ts";
import { sqlBlock } from "./parts.ts";

export interface Question {
  question: string;
  consequence: string;
  /** The label of the button that says yes. */
  action: string;
  tone?: "primary" | "danger";
}

/** Asks before something that cannot be undone. Cancel has the focus, and Escape means no. So does leaving the page that asked. */
export function confirmAction(
  { question, consequence, action, tone = "danger" }: Question,
  sql?: string,
): Promise<boolean> {
  const dialog = document.body.appendChild(document.createElement("dialog"));
  dialog.setAttribute("aria-label", question);
  render(
    html`<h2>${question}</h2>
      <p class="muted">${consequence}</p>
      ${sql ? sqlBlock(sql, true) : nothing}
      <div class="actions">
        <button autofocus @click=${() => dialog.close()}>Cancel</button>
        <button class=${tone} @click=${() => dialog.close("yes")}>${action}</button>
      </div>`,
    dialog,
  );
  dialog.showModal();
  const open = new AbortController();
  for (const name of ["hashchange", SIGNED_OUT]) addEventListener(name, () => dialog.close(), { signal: open.signal });
  return new Promise((resolve) => {
    dialog.addEventListener("close", () => {
      open.abort();
      dialog.remove();
      resolve(dialog.returnValue === "yes");
    });
  });
}
