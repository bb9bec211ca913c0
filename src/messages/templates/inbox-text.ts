import type { NotificationRow } from "../channel.ts";
import { languageOf, type TemplateRow } from "./choose.ts";
import { LiquidRun, templateError } from "./liquid.ts";
import { type InboxText, inboxTextOf, type Reader, variablesOf, withStoredWords } from "./rows.ts";

/** Far less than a message gets, since one filter cannot be paused, and many rows are rendered side by side. */
const MAX_ALLOCATION = 200_000;

/** A row's words in the inbox, as plain text. It yields wherever it can be paused or given up, and sets no time limit. */
export function* renderInboxText(
  template: TemplateRow,
  row: NotificationRow,
  reader: Reader,
): Generator<void, InboxText> {
  if (template.fault) throw templateError(template.fault);
  const run = new LiquidRun(languageOf(template.locale) ?? "en");
  const stored = withStoredWords(row, reader.appUrl);
  const variables = variablesOf([stored], reader);
  const title = yield* run.renderInSteps(template.subject ?? "", variables, "subject", MAX_ALLOCATION);
  const body = yield* run.renderInSteps(template.body ?? "", variables, "body", MAX_ALLOCATION);
  return inboxTextOf(template, run.marks.fill(title), run.marks.fill(body), stored);
}
