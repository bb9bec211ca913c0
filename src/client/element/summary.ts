import { html, nothing, type TemplateResult } from "lit/html.js";
import type { Row } from "../types.ts";
import { contentOf } from "./content.ts";
import type { Context } from "./context.ts";

const TINTS = 6;

/** A row's picture and words, as in the list and in a toast. Lit writes every value as text. */
export function summary(context: Context, row: Row, footer: unknown = nothing): TemplateResult {
  const { title, body, avatar, progress } = contentOf(row);
  const tint = [...row.type].reduce((sum, letter) => sum + letter.charCodeAt(0), 0) % TINTS;
  const percent = Math.round((progress ?? 0) * 100);
  return html`<span class="avatar tint${tint}" part="avatar" aria-hidden="true" data-initial=${/[\p{L}\p{N}]/u.exec(title)?.[0].toUpperCase() ?? ""}
    >${avatar ? html`<img src=${avatar} alt="" loading="lazy" referrerpolicy="no-referrer" />` : nothing}</span
  ><span class="words"
    ><span class="title" part="title" dir="auto">${title}</span>
    ${body ? html`<span class="body" part="body" dir="auto">${body}</span>` : nothing}
    ${
      progress === undefined
        ? nothing
        : html`<span class="progress"><progress part="progress" max="100" value=${percent} aria-label=${context.texts().progress}></progress><span aria-hidden="true">${percent}%</span></span>`
    }
    ${footer}</span>`;
}

/** A real link where the row has one, so that new tabs and "copy link" work; else a button. */
export function opener(row: Row, content: unknown, onOpen: (event: Event) => void): TemplateResult {
  const { url } = contentOf(row);
  const onAuxClick = (event: MouseEvent): unknown => event.button === 1 && onOpen(event);
  return url
    ? html`<a class="open" href=${url} @click=${onOpen} @auxclick=${onAuxClick}>${content}</a>`
    : html`<button class="open" type="button" @click=${onOpen}>${content}</button>`;
}

/** Records the click, and says whether its link is to be followed: a router may take that over. */
export function recordClick(context: Context, row: Row): boolean {
  context.client.actions.markClicked(row.id).catch((error) => context.emit("error", error));
  return context.emit("click", { notification: row, url: contentOf(row).url });
}
