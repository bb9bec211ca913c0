import type { Options } from "../channel.ts";
import { isObject } from "../json.ts";
import { chatMarkdown, type Dialect, mrkdwn } from "./dialects.ts";
import { asFiltered } from "./filters.ts";
import { webUrl } from "./links.ts";
import type { LiquidRun } from "./liquid.ts";

/** Where one of these prints a single list or boolean, it keeps that type. Other options are texts. */
const TYPED_OPTIONS = ["cc", "bcc", "reply_to", "tags", "action", "silent", "unfurl_links", "fid"];
/** By the `type` of a Slack block's text. */
const BLOCK_DIALECTS = new Map<unknown, Dialect>(Object.entries({ mrkdwn, markdown: chatMarkdown }));

/** Renders every text in a template's options by itself, so that data cannot change their structure. */
export function renderTemplateOptions(
  options: Options,
  run: LiquidRun,
  scope: object,
  appUrl: string | undefined,
): Options {
  function renderText(source: string, key: string, parent: Options): unknown {
    const marked = /\{[{%]/.test(source) ? run.render(source, scope, `option "${key}"`) : source;
    const only = parent === options && TYPED_OPTIONS.includes(key) ? run.marks.onlyValue(marked) : undefined;
    if (typeof only === "boolean" || (Array.isArray(only) && key !== "action")) return only;
    const dialect = key === "text" && BLOCK_DIALECTS.get(parent.type);
    if (dialect) return run.marks.fill(marked, (value, before) => dialect(value, before, appUrl));
    const text = run.marks.fill(marked, parent.type === "plain_text" ? undefined : asFiltered);
    // Slack takes a button without a URL, but not one with an empty URL.
    return key === "url" || key.endsWith("_url") ? (webUrl(text, appUrl) ?? (text || undefined)) : text;
  }

  function renderValue(value: unknown, key: string, parent: Options): unknown {
    if (typeof value === "string") return renderText(value, key, parent);
    if (Array.isArray(value)) return value.map((item) => renderValue(item, key, parent));
    return isObject(value) ? renderObject(value) : value;
  }

  function renderObject(object: Options): Options {
    return Object.fromEntries(Object.entries(object).map(([key, value]) => [key, renderValue(value, key, object)]));
  }

  return renderObject(options);
}
