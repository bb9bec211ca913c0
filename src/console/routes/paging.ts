import { Type } from "typebox";
import type { Page } from "../shapes.ts";

const PAGE_SIZE = 25;
/** One more than a page, which shows whether another follows. */
export const ROWS_TO_READ = PAGE_SIZE + 1;

export const After = Type.Optional(Type.String({ maxLength: 4096 }));

/** An item, and the `after` of the page that follows it. */
export type Keyed<Item> = Item & { key: string };

export function pageOf<Item extends { key: string }>(rows: readonly Item[]): Page<Item> {
  const items = rows.slice(0, PAGE_SIZE);
  return { items, next: rows.length > PAGE_SIZE ? (items.at(-1)?.key ?? null) : null };
}
