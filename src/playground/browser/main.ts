import type { PgbellInbox } from "../../client/element/index.ts";
import { EXAMPLES } from "./examples.ts";

interface Answer {
  results?: { summary: string; columns: string[]; rows: (string | null)[][] }[];
  message?: string;
  hint?: string;
}

function find<T extends HTMLElement>(selector: string, within: ParentNode = document): T {
  const found = within.querySelector<T>(selector);
  if (!found) throw new Error(`The playground page has no ${selector}.`);
  return found;
}

function element(tag: string, ...children: (Node | string)[]): HTMLElement {
  const node = document.createElement(tag);
  node.append(...children);
  return node;
}

const form = find<HTMLFormElement>("form");
const editor = find<HTMLTextAreaElement>("textarea");
const result = find("#result");

function table(columns: string[], rows: (string | null)[][]): HTMLElement {
  const line = (tag: string, cells: (string | null)[]): HTMLElement =>
    element("tr", ...cells.map((cell) => element(tag, cell ?? "null")));
  return element("table", line("th", columns), ...rows.map((row) => line("td", row)));
}

async function ask(sql: string): Promise<Answer> {
  try {
    const headers = { "content-type": "application/json" };
    return await (await fetch("playground/sql", { method: "POST", headers, body: JSON.stringify({ sql }) })).json();
  } catch {
    return { message: "The server does not answer.", hint: "Start pgbell dev again." };
  }
}

form.addEventListener("submit", async (event) => {
  event.preventDefault();
  const { results, message = "", hint = "" } = await ask(editor.value);
  result.classList.toggle("failed", !results);
  result.replaceChildren(
    ...(results?.flatMap(({ summary, columns, rows }) => [
      element("p", summary),
      ...(rows.length > 0 ? [table(columns, rows)] : []),
    ]) ?? [element("p", message), element("p", hint)]),
  );
});

editor.addEventListener("keydown", (event) => {
  if (event.key === "Enter" && (event.ctrlKey || event.metaKey)) form.requestSubmit();
});

const buttons = Object.entries(EXAMPLES).map(([label, sql]) => {
  const button = element("button", label);
  button.setAttribute("type", "button");
  button.addEventListener("click", () => {
    editor.value = sql;
    for (const other of buttons) other.ariaPressed = String(other === button);
  });
  return button;
});
find("#examples").append(...buttons);
buttons[0]?.click();

// Rows that name no workspace show in all of them.
const workspace = find<HTMLSelectElement>("#workspace");
workspace.addEventListener("change", () => {
  for (const bell of document.querySelectorAll(".bar pgbell-inbox")) {
    if (workspace.value) bell.setAttribute("scope", JSON.stringify({ "data.workspace": [workspace.value, null] }));
    else bell.removeAttribute("scope");
  }
});

// This page stands in for an app, whose own pages are not here.
document.addEventListener("pgbell-click", (event) => {
  if (!event.detail.path) return;
  event.preventDefault();
  result.classList.remove("failed");
  result.replaceChildren(element("p", `In your app, this row leads to ${event.detail.path}.`));
});

// Each user's open list shares the connection of their bell.
void customElements.whenDefined("pgbell-inbox").then(() => {
  for (const user of document.querySelectorAll(".user")) {
    const list = document.createElement("pgbell-inbox");
    list.toggleAttribute("inline");
    list.toggleAttribute("no-toasts");
    list.client = find<PgbellInbox>("pgbell-inbox", user).client;
    user.append(list);
  }
});
