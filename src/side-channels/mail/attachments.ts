import type { Options, SendContext } from "../../messages/channel.ts";
import { isObject } from "../../messages/json.ts";
import { invalidOption, listOption, textOption } from "../../messages/options.ts";
import { oneLine } from "../../messages/text.ts";
import { PgbellError } from "../../shared/errors.ts";
import { isSuccess, urlFailure } from "../outcomes.ts";

const MAX_ATTACHMENTS = 20;
const MAX_TOTAL_BYTES = 10 * 1024 * 1024;
const SHAPE = `a list of at most ${MAX_ATTACHMENTS} objects, each with a "filename" and a "content", "base64" or "url"`;

export interface Attachment {
  filename: string;
  content: Buffer;
  contentType?: string;
  cid?: string;
}

function tooLarge(): PgbellError {
  return new PgbellError("attachment_too_large", "The attachments are over 10 MiB together.", {
    hint: "Send a link instead.",
  });
}

async function download(url: string, filename: string, maxBytes: number, { http }: SendContext): Promise<Buffer> {
  const response = await http({ url, method: "GET", maxBytes });
  if (isSuccess(response)) {
    if (response.truncated) throw tooLarge();
    return response.body;
  }
  const fault = `The URL of the attachment "${filename}" answered ${response.status}.`;
  if (urlFailure(response, fault).status === "retry") throw new Error(fault);
  throw new PgbellError("attachment_unavailable", fault, { hint: "Give a URL that needs no sign-in." });
}

function inlineContent(source: Options): Buffer {
  if (typeof source.content === "string") return Buffer.from(source.content);
  const base64 = textOption(source, "base64");
  if (base64 === undefined || /[^\w\s+/=-]/.test(base64)) throw invalidOption("attachments", SHAPE);
  return Buffer.from(base64, "base64");
}

export function attachmentSources(options: Options): Options[] {
  const sources = listOption(options, "attachments");
  if (sources.length <= MAX_ATTACHMENTS && sources.every(isObject)) return sources;
  throw invalidOption("attachments", SHAPE);
}

/** A provider is handed bytes alone, never a path or a URL that it would open by itself. */
export async function attachmentsOf(options: Options, context: SendContext): Promise<Attachment[]> {
  const attachments: Attachment[] = [];
  let room = MAX_TOTAL_BYTES;
  for (const source of attachmentSources(options)) {
    const line = (name: string): string | undefined => oneLine(textOption(source, name) ?? "") || undefined;
    const filename = line("filename")?.replace(/[/\\]/g, "_");
    if (filename === undefined) throw invalidOption("attachments", SHAPE);
    const url = textOption(source, "url");
    const content = url ? await download(url, filename, room, context) : inlineContent(source);
    room -= content.length;
    if (room < 0) throw tooLarge();
    attachments.push({ filename, content, contentType: line("content_type"), cid: line("cid") });
  }
  return attachments;
}
