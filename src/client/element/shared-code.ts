import { live } from "lit/directives/live.js";
import { repeat } from "lit/directives/repeat.js";
import { html, nothing } from "lit/html.js";
import { messageOf, PgbellError } from "../../shared/errors.ts";
import { arrivedAt, isUnread } from "../rows.ts";
import { withDeadline } from "../timers.ts";
import { contentOf, humanize } from "./content.ts";
import { headlineOf } from "./headline.ts";
import { iconButton } from "./icons.ts";
import { opener, recordClick, summary } from "./summary.ts";
import { fill } from "./texts.ts";

const styleSheets = new Map<string, CSSStyleSheet>();

/** A constructed stylesheet needs no `unsafe-inline`, and all bells of a page share it. */
export function adoptStyles(root: ShadowRoot, css: string): void {
  let sheet = styleSheets.get(css);
  if (!sheet) {
    sheet = new CSSStyleSheet();
    sheet.replaceSync(css);
    styleSheets.set(css, sheet);
  }
  if (!root.adoptedStyleSheets.includes(sheet)) root.adoptedStyleSheets.push(sheet);
}

/**
 * The folders `alerts` and `preferences` load on first use, and get this code as `context.shared`. If they imported it,
 * the bundler would move it out of /pgbell.js into a second file, which every page would have to wait for.
 */
export const SHARED = {
  adoptStyles,
  arrivedAt,
  contentOf,
  fill,
  headlineOf,
  html,
  humanize,
  iconButton,
  isUnread,
  live: live as (value: unknown) => unknown,
  messageOf,
  nothing,
  opener,
  PgbellError,
  recordClick,
  repeat: repeat as <T>(items: T[], keyOf: (item: T) => string, render: (item: T) => unknown) => unknown,
  summary,
  withDeadline,
};
