import type { FastifyRequest } from "fastify";
import { readLocale } from "../http/locale.ts";
import { recipientOf } from "../http/recipient-routes.ts";
import { type InboxTexts, MAX_TEMPLATED_ROW_BYTES } from "../messages/inbox-texts.ts";

/** `pgbell.template_flag()`: it stands before and after each row whose type has a template. */
const FLAG = "\x1e";

/** Takes JSON as the database gave it, and puts `pgbell_text` into the flagged rows. JSON without flags is returned as it is. */
export type AddTexts = <Json extends Buffer | string>(json: Json) => Json | Promise<Buffer>;

function splitAtFlags(json: Buffer): Buffer[] {
  const pieces: Buffer[] = [];
  let start = 0;
  for (let end = json.indexOf(FLAG); end >= 0; end = json.indexOf(FLAG, start)) {
    pieces.push(json.subarray(start, end));
    start = end + 1;
  }
  return [...pieces, json.subarray(start)];
}

/** It refuses a bad `?locale=` at once, before the request has changed anything. */
export function textAdder(texts: InboxTexts, request: FastifyRequest & { query: { locale?: string } }): AddTexts {
  const locale = readLocale(request.query);
  async function add(json: Buffer): Promise<Buffer> {
    const pieces = splitAtFlags(json);
    const rows = pieces.filter((piece, index) => index % 2 === 1 && piece.length <= MAX_TEMPLATED_ROW_BYTES);
    const worded = await texts.addTo(rows.map(String), recipientOf(request), locale);
    return Buffer.concat(
      pieces.map((piece) => {
        const row = worded[rows.indexOf(piece)];
        return row === undefined ? piece : Buffer.from(row);
      }),
    );
  }
  return (json) => (json.includes(FLAG) ? add(typeof json === "string" ? Buffer.from(json) : json) : json);
}
