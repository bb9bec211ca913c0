import { forEachToken } from "../../shared/json-text.ts";

const MAX_INDENT = 20;

export const count = (value: number): string =>
  value.toLocaleString("en", { maximumFractionDigits: value < 10 ? 1 : 0 });

/** Rounded, but never to 0% while there are some, nor to 100% while some are missing. */
export function percent(share: number): string {
  if (share > 0 && share < 0.001) return "<0.1%";
  return `${Number((share < 1 ? Math.min(share * 100, 99.9) : 100).toFixed(1))}%`;
}

export const listOptions = (options: Readonly<Record<string, unknown>>): string =>
  Object.entries(options)
    .map(([name, value]) => `${name}: ${value}`)
    .join(", ");

export const counted = (value: number, one: string, many = `${one}s`): string =>
  `${count(value)} ${value === 1 ? one : many}`;

export function duration(seconds: number): string {
  if (seconds < 120) return counted(Math.round(seconds), "second");
  if (seconds < 7200) return counted(Math.round(seconds / 60), "minute");
  return seconds < 172_800 ? counted(Math.round(seconds / 3600), "hour") : counted(Math.round(seconds / 86_400), "day");
}

export const clock = (time: string | number): string => new Date(time).toLocaleTimeString("en-GB");

/** In the browser's zone; the date is left out for today. */
export function moment(time: string): string {
  const date = new Date(time);
  if (Number.isNaN(date.getTime())) return time;
  if (date.toDateString() === new Date().toDateString()) return clock(time);
  return date.toLocaleString("en-GB", { dateStyle: "medium", timeStyle: "short" });
}

/** Lays JSON out without parsing its values, which would round large numbers. Other text comes back as it is. */
export function indentJson(text: string): string {
  try {
    JSON.parse(text);
  } catch {
    return text;
  }
  const pieces: string[] = [];
  let depth = 0;
  let previous = "";
  forEachToken(text, (token) => {
    const opened = previous === "{" || previous === "[";
    const closes = token === "}" || token === "]";
    depth += Number(opened) - Number(closes);
    // An empty object or array stays on one line.
    if (opened !== closes || previous === ",") pieces.push(`\n${"  ".repeat(Math.min(depth, MAX_INDENT))}`);
    pieces.push(token === ":" ? ": " : token);
    previous = token;
  });
  return pieces.join("");
}

interface RowSummary {
  id: string;
  type: string;
  /** Empty if its data has none. */
  title: string;
  /** Why it is not in the inbox, or how far its recipient got with it. */
  status: string;
  deliverAt: string | null;
}

export function summarize(json: string): RowSummary {
  const row = JSON.parse(json);
  // The row of someone who has muted the inbox is kept hidden, by a `deliver_at` in the years 8000 to 8999, until its mail is out.
  const isMuted = /^8\d{3}-/.test(row.deliver_at ?? "");
  const marks = {
    deliver_at: "scheduled",
    archived_at: "archived",
    clicked_at: "clicked",
    read_at: "read",
    seen_at: "seen",
  };
  return {
    id: row.id,
    type: row.type,
    title: typeof row.data?.title === "string" ? row.data.title : "",
    status: isMuted ? "muted" : (Object.entries(marks).find(([column]) => row[column])?.[1] ?? "unread"),
    deliverAt: isMuted ? null : row.deliver_at,
  };
}
