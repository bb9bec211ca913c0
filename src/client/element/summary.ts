import { html, nothing, type TemplateResult } from "lit/html.js";
import type { Row } from "../types.ts";
import { avatars } from "./avatars.ts";
import { contentOf, pathOf } from "./content.ts";
import type { Context } from "./context.ts";
import { headlineOf } from "./headline.ts";

/** A row's picture and words, as in the list and in a toast. Lit writes every value as text. */
export function summary(context: Context, row: Row): TemplateResult {
  const { body, progress } = contentOf(row);
  const { title, people } = headlineOf(context, row);
  const percent = Math.round((progress ?? 0) * 100);
  return html`${avatars(context, row)}<span class="words"
    ><span class="title" part="title" dir="auto">${title}</span>
    ${people ? html`<span class="people" part="people">${people}</span>` : nothing}
    ${body ? html`<span class="body" part="body" dir="auto">${body}</span>` : nothing}
    ${
      progress === undefined
        ? nothing
        : html`<span class="progress"><progress part="progress" max="100" value=${percent} aria-label=${context.texts().progress}></progress><span aria-hidden="true">${percent}%</span></span>`
    }</span>`;
}

/** Lets a middle click count as a click. */
export function onMiddleClick(listener: (event: Event) => void): (event: MouseEvent) => unknown {
  return (event) => event.button === 1 && listener(event);
}

/** A real link where the row has one, so that new tabs and "copy link" work; else a button. */
export function opener(row: Row, content: unknown, onOpen: (event: Event) => void): TemplateResult {
  const { url } = contentOf(row);
  return url
    ? html`<a class="open" href=${url} @click=${onOpen} @auxclick=${onMiddleClick(onOpen)}>${content}</a>`
    : html`<button class="open" type="button" @click=${onOpen}>${content}</button>`;
}

/** Records the click, and says whether its link is to be followed: a router may take that over. */
export function recordClick(context: Context, row: Row, url = contentOf(row).url): boolean {
  // A snoozed row is out of the inbox, and cannot be marked.
  if (!row.deliver_at) context.attempt(context.client.actions.markClicked(row.id));
  return context.emit("click", { notification: row, url, path: pathOf(url) });
}
