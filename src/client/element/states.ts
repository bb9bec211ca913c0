import { html, nothing, type TemplateResult } from "lit/html.js";
import { type IconName, icon } from "./icons.ts";
import type { BellTexts } from "./texts.ts";

export function skeleton(texts: BellTexts, rows: number): TemplateResult {
  const bones = Array.from({ length: rows }, () => html`<div class="bones"><i></i><i></i><i></i></div>`);
  return html`<div part="loading"><span class="hidden">${texts.loading}</span>${bones}</div>`;
}

export function notice(part: string, picture: IconName, text: string, more: unknown = nothing): TemplateResult {
  return html`<div class="notice" part=${part}><span class="halo">${icon(picture)}</span><p>${text}</p>${more}</div>`;
}

export function chip(text: string, onClick: () => unknown): TemplateResult {
  return html`<button type="button" class="chip" part="button" @click=${onClick}>${text}</button>`;
}
