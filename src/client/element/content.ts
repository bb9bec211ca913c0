import { fieldOf } from "../rows.ts";
import type { Row } from "../types.ts";
import { withoutMarkup } from "./plain-text.ts";

/** A megabyte of text would only slow the layout. */
const MAX_TEXT_LENGTH = 10_000;
const MAX_ACTIONS = 10;

export interface Actor {
  name: string;
  avatar?: string;
}

export interface Action {
  id: string;
  label: string;
  style: string;
  url?: string;
}

export interface Content {
  title: string;
  body: string;
  url?: string;
  /** From 0 to 1. */
  progress?: number;
  /** Whose pictures show, newest first. */
  actors: Actor[];
  /** Of a row that counts its repeats. */
  group?: { count: number; actorCount: number };
  actions: Action[];
  actionTaken: string;
  thread?: { topic: string; label: string };
}

function textOf(value: unknown): string {
  const text = typeof value === "string" || typeof value === "number" ? String(value).trim() : "";
  return text.length > MAX_TEXT_LENGTH ? `${text.slice(0, MAX_TEXT_LENGTH)}…` : text;
}

function listOf(value: unknown): unknown[] {
  return Array.isArray(value) ? value : [];
}

/** Checked by the browser's own parser, so that no spelling of `javascript:` gets by. */
function httpUrl(value: unknown): string | undefined {
  if (typeof value !== "string" || value.trim() === "") return undefined;
  try {
    const url = new URL(value, document.baseURI);
    return /^https?:$/.test(url.protocol) ? url.href : undefined;
  } catch {
    return undefined;
  }
}

/** The path to hand to a router. Null for another origin, and for a path that starts with `//`, which a router would take for a host. */
export function pathOf(url: string | undefined): string | null {
  if (!url) return null;
  const { origin, pathname, search, hash } = new URL(url);
  return origin === location.origin && !pathname.startsWith("//") ? pathname + search + hash : null;
}

/** `invoice.paid` and `App\Notifications\InvoicePaid` both give "Invoice paid". */
export function humanize(name: string): string {
  const words = name
    .slice(name.lastIndexOf("\\") + 1)
    .replace(/([a-z])([A-Z])/g, "$1 $2")
    .replace(/[._-]+/g, " ")
    .trim();
  return words.charAt(0).toUpperCase() + words.slice(1).toLowerCase();
}

function actorOf(value: unknown): Actor {
  const name = typeof value === "string" ? value : fieldOf(value, "name");
  return { name: textOf(name), avatar: httpUrl(fieldOf(value, "avatar")) };
}

/** Filament's actions have a `name` and no `id`. Only its own pages can run those without a `url`. */
function actionOf(value: unknown): Action | [] {
  const text = (key: string): string => textOf(fieldOf(value, key));
  const url = httpUrl(fieldOf(value, "url"));
  const label = text("label") || humanize(text("id") || text("name"));
  const usable = label && (url ?? (text("id") && !text("url")));
  return usable ? { id: text("id"), label, url, style: text("style") || text("color") } : [];
}

function readContent({ type, data, pgbell_text: rendered }: Row): Content {
  const field = (key: string): unknown => fieldOf(data, key);
  const words = (key: string): string =>
    field("format") === "filament" ? withoutMarkup(textOf(field(key))) : textOf(field(key));
  const title = textOf(rendered?.title) || words("title");
  const progress = Number(textOf(field("progress")) || Number.NaN);
  const actors = listOf(field("actors")).slice(0, 3).map(actorOf);
  const actor = actors[0] ?? actorOf(field("actor"));
  const count = Number(field("count"));
  const topic = fieldOf(field("thread"), "topic");
  return {
    title: title || words("message") || textOf(data) || humanize(type) || "…",
    body: textOf(rendered?.body) || words("body") || (title && words("message")),
    url: httpUrl(rendered?.url) ?? httpUrl(field("url")) ?? httpUrl(field("action_url")) ?? httpUrl(field("link")),
    progress: progress >= 0 ? Math.min(1, progress > 1 ? progress / 100 : progress) : undefined,
    actors: actors.length > 1 ? actors : [{ ...actor, avatar: httpUrl(field("avatar")) ?? actor.avatar }],
    group:
      Array.isArray(field("actors")) && count > 0
        ? { count, actorCount: Number(field("actor_count")) || actors.length }
        : undefined,
    actions: listOf(field("actions")).slice(0, MAX_ACTIONS).flatMap(actionOf),
    actionTaken: textOf(field("action_taken")),
    thread:
      topic && typeof topic === "string"
        ? { topic, label: textOf(fieldOf(field("thread"), "label")) || topic }
        : undefined,
  };
}

const contents = new WeakMap<Row, { base: string; content: Content }>();

/** `data` is any JSON, so every field may be missing or of another type. */
export function contentOf(row: Row): Content {
  let known = contents.get(row);
  // Relative links follow a router's moves.
  if (known?.base !== document.baseURI) {
    known = { base: document.baseURI, content: readContent(row) };
    contents.set(row, known);
  }
  return known.content;
}
