import { isUsableId } from "../../auth/identity.ts";
import { PgbellError } from "../../shared/errors.ts";
import { isStorableText, parseObject } from "../../shared/json.ts";
import { memberTexts } from "../../shared/json-text.ts";
import { MAX_ID_LENGTH } from "../../shared/recipient.ts";

const MAX_MEMBER_BYTES = 8 * 1024;
const MAX_INFO_DEPTH = 32;

export interface Member {
  id: string;
  info: unknown;
}

/** One value that Postgres refuses would fail the report of a whole node. */
function isStorable(value: unknown, depth = 0): boolean {
  if (typeof value === "string") return isStorableText(value);
  if (typeof value !== "object" || value === null) return true;
  return (
    depth < MAX_INFO_DEPTH &&
    Object.entries(value).every(([key, item]) => isStorableText(key) && isStorable(item, depth + 1))
  );
}

/** Reads `channel_data` or `user_data`. The id 7 and the id "7" are one member. */
export function readMember(json: unknown, idKey: "user_id" | "id"): Member {
  const source = idKey === "id" ? "user_data" : "channel_data";
  const text = typeof json === "string" ? json : "";
  if (Buffer.byteLength(text) > MAX_MEMBER_BYTES) {
    throw new PgbellError("member_too_large", `The ${source} has over ${MAX_MEMBER_BYTES} bytes.`, {
      hint: "Keep user_info to what the other members need to see.",
      status: 413,
    });
  }
  const data = parseObject(text) ?? {};
  const id = typeof data[idKey] === "number" ? memberTexts(text).get(idKey) : data[idKey];
  const info = data.user_info ?? null;
  if (isUsableId(id) && isStorable(info)) return { id, info };
  throw new PgbellError("member_invalid", `The ${source} has no usable ${idKey} or user_info.`, {
    hint: `Send a JSON object whose ${idKey} has 1 to ${MAX_ID_LENGTH} characters, without NUL, nested at most ${MAX_INFO_DEPTH} deep.`,
  });
}
