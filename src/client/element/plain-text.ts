import { html, render } from "lit/html.js";

const UNSHOWN = /<(script|style)\b[\s\S]*?(<\/\1\s*>|$)|<!--[\s\S]*?(-->|$)/gi;
const LINE_END = /<br\s*\/?>|<\/(p|div|li|tr|h\d)\s*>/gi;
const TAG = /<\/?[a-z](?:"[^"]*"|'[^']*'|[^>"'])*(?:>|["'][^>]*>?|$)/gi;
const ENTITY = /&#?\w+;/g;

/** The browser knows every entity. It parses nothing else, so nothing can run or load, and Lit's policy satisfies Trusted Types. */
function decode(entity: string): string {
  const box = document.createElement("div");
  render(html(Object.assign([entity], { raw: [entity] })), box);
  return box.textContent ?? "";
}

/** The words of some HTML. The result is still only ever written as text. */
export function withoutMarkup(markup: string): string {
  return markup.replace(UNSHOWN, "").replace(LINE_END, "\n").replace(TAG, "").replace(ENTITY, decode).trim();
}
