import type { Row } from "../types.ts";
import type { Context } from "./context.ts";

/** What `renderRow` returned for each row. It lives in the host's light DOM, where the page's CSS reaches it. */
export class CustomRows {
  readonly #context: Context;
  #drawn = new Map<string, { row: Row; box?: HTMLElement }>();

  constructor(context: Context) {
    this.#context = context;
    context.signal.addEventListener("abort", () => this.keepOnly([]));
  }

  /** The slot that holds the row's custom content, if it has any. The renderer runs again only when the row changes. */
  slotOf(row: Row): string | undefined {
    let drawn = this.#drawn.get(row.id);
    if (drawn?.row !== row) {
      drawn?.box?.remove();
      drawn = { row, box: this.#draw(row) };
      this.#drawn.set(row.id, drawn);
    }
    return drawn.box?.slot;
  }

  keepOnly(rows: readonly Row[]): void {
    const ids = new Set(rows.map(({ id }) => id));
    for (const [id, { box }] of this.#drawn) {
      if (ids.has(id)) continue;
      box?.remove();
      this.#drawn.delete(id);
    }
  }

  #draw(row: Row): HTMLElement | undefined {
    try {
      const content = this.#context.renderRow(row);
      if (content === undefined || content === null) return undefined;
      const box = document.createElement("div");
      box.slot = `row-${row.id}`;
      box.append(content);
      return this.#context.host.appendChild(box);
    } catch (error) {
      // One row that the renderer cannot handle gets the default look, and spoils no other.
      reportError(error);
      return undefined;
    }
  }
}
