import { Type } from "typebox";
import { toPgbellError } from "../../http/errors.ts";
import { messageOf, PgbellError } from "../../shared/errors.ts";
import { DEFAULT_RECIPIENT_TYPE } from "../../shared/recipient.ts";

export const Name = Type.String({ minLength: 1, maxLength: 255 });

export const recipientFields = {
  notifiable_id: Name,
  notifiable_type: Type.String({ minLength: 1, maxLength: 255, default: DEFAULT_RECIPIENT_TYPE }),
};

export const messageFields = {
  type: Name,
  data: Type.String(),
  via: Type.Optional(Type.Array(Name, { maxItems: 20 })),
};

/** Data travels as JSON text, so that no number is rounded. Blank is an empty object. */
export function checkedJson(text: string): string {
  const json = text.trim() || "{}";
  try {
    JSON.parse(json);
    return json;
  } catch (cause) {
    throw new PgbellError("data_invalid", `The data is not JSON: ${messageOf(cause)}.`, {
      hint: 'Write it as {"title": "Hello"}.',
    });
  }
}

/** By the constraints of pgbell.rules, what they mean in the words of the form. */
const RULE_REFUSALS: ReadonlyMap<unknown, string> = new Map(
  Object.entries({
    by_default_needs_a_side_channel: '"Sent by default" needs a rule for one side channel, such as mail.',
    locked_cannot_be_disabled: 'A type that "Cannot be muted" must be "On unless muted".',
    delay_is_0_to_1_year: '"Delay" must be from 0 to one year.',
    fallback_is_another_side_channel: '"Falls back to" must name another side channel.',
    digest_is_0_to_1_year: '"Digest over" must be from 0 to one year.',
    cap_is_positive: '"At most" must be 1 or more. To send nothing, set "On unless muted" to No.',
    cap_window_is_positive_up_to_1_year: '"Within" must be more than 0, and at most one year.',
    inbox_takes_no_delivery_settings: "A rule for the inbox has no delay, skip, fallback, digest, cap or quiet hours.",
  }),
);

/** The usual hints for a refused value point to a table, or to /openapi.json, which leaves the console out. */
export function withConsoleHint(error: unknown): unknown {
  const { code, message, status } = toPgbellError(error);
  const refusal = RULE_REFUSALS.get(Object(error).constraint_name);
  if (refusal) return new PgbellError(code, refusal, { hint: "Correct it in the form.", status });
  if (!["value_invalid", "request_invalid", "template_invalid", "option_invalid"].includes(code)) return error;
  return new PgbellError(code, message, { hint: "Correct it in the form, or in the page's address.", status });
}
