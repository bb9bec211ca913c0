import { fieldOf } from "../rows.ts";
import type { Row } from "../types.ts";

/** More than the lines of a row can show; a megabyte of text would only slow the layout. */
const MAX_TEXT_LENGTH = 1000;

interface Content {
  title: string;
  body: string;
  url?: string;
  avatar?: string;
  /** From 0 to 1. */
  progress?: number;
}

function textOf(value: unknown): string {
  return typeof value === "string" || typeof value === "number" ? String(value).trim().slice(0, MAX_TEXT_LENGTH) : "";
}

/** Judged by the browser's own parser, so that no spelling of `javascript:` gets by. */
function httpUrl(value: unknown): string | undefined {
  if (typeof value !== "string" || value.trim() === "") return undefined;
  try {
    const url = new URL(value, document.baseURI);
    return /^https?:$/.test(url.protocol) ? url.href : undefined;
  } catch {
    return undefined;
  }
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

/** `data` is any JSON, so every field may be missing or of another type. */
export function contentOf({ type, data }: Row): Content {
  const progress = Number(textOf(fieldOf(data, "progress")) || Number.NaN);
  return {
    title: textOf(fieldOf(data, "title")) || textOf(fieldOf(data, "message")) || textOf(data) || humanize(type) || "…",
    body: textOf(fieldOf(data, "body")),
    url: httpUrl(fieldOf(data, "url")),
    avatar: httpUrl(fieldOf(data, "avatar")),
    progress: progress >= 0 ? Math.min(1, progress > 1 ? progress / 100 : progress) : undefined,
  };
}
