import { type Static, Type } from "typebox";
import { DELIVERY_SETTINGS } from "../../config/delivery.ts";
import { readSetting } from "../../config/setting.ts";
import type { TypedApp } from "../../http/recipient-routes.ts";
import { CodeFault, callCode } from "../../messages/definitions.ts";
import { chooseTemplate, LAYOUT, type TemplateRow } from "../../messages/templates/choose.ts";
import { SAMPLE_RECIPIENT, sampleRow } from "../../messages/templates/sample.ts";
import type { Runtime } from "../../runtime/runtime.ts";
import { PgbellError } from "../../shared/errors.ts";
import { attachmentSources } from "../../side-channels/mail/attachments.ts";
import { headersOf, mailboxesOption } from "../../side-channels/mail/headers.ts";
import { createRenderer } from "../../side-channels/render.ts";
import { declareAction } from "../actions.ts";
import { checkChannelsExist } from "../channel-names.ts";
import { applyEditedOptions, isUnchanged, readEditedOptions } from "../edited-options.ts";
import { maskOptions } from "../masks.ts";
import type { Preview, Template } from "../shapes.ts";
import { type SqlText, sqlText, upsert } from "../sql-text.ts";
import { checkedJson, Name } from "./inputs.ts";
import { After, type Keyed, pageOf, ROWS_TO_READ } from "./paging.ts";

/** Room for the longest template, which the page sends back as a draft. */
const MAX_TEMPLATE_BYTES = 1024 * 1024;

const RENDER_MS = 10_000;

const key = { type: Name, channel: Name, locale: Type.String({ maxLength: 255, default: "" }) };
/** In a preview, each of the first three stands in for that of the stored template. */
const wording = {
  subject: Type.Optional(Type.String()),
  body: Type.Optional(Type.String()),
  /** As JSON. Without it, the stored options stay. */
  options: Type.Optional(Type.String()),
  data: Type.String(),
};

const PreviewRequest = Type.Object({
  ...key,
  ...wording,
  /** The wording is that of the template with this channel, such as `*`, and not of the one that fits best. */
  template_channel: Type.Optional(Name),
});

function storedFor(rows: readonly TemplateRow[], asked: Static<typeof PreviewRequest>): TemplateRow | undefined {
  const { type, locale, template_channel } = asked;
  if (template_channel !== undefined) {
    return rows.find((row) => row.type === type && row.channel === template_channel && row.locale === locale);
  }
  // A template for any channel is not one for the inbox.
  return chooseTemplate(asked.channel === "inbox" ? rows.filter((row) => row.channel === "inbox") : rows, asked);
}

/** Values that stay are read from the table, so that the statement shows no secret. */
function optionsSql({ type, channel, locale }: Pick<Template, keyof typeof key>, edited: string): SqlText {
  const { written, kept } = readEditedOptions(edited);
  if (kept.length === 0) return sqlText`${written}`;
  return sqlText`${written}::jsonb || (
  select jsonb_object_agg(key, value) from pgbell.templates, jsonb_each(options)
  where type = ${type} and channel = ${channel} and locale = ${locale} and key = any (${kept})
)`;
}

/** Reads them as the mail channel will, which throws on one that it could not send. */
function checkMailOptions(options: Preview["options"]): void {
  for (const name of ["from", "reply_to", "cc", "bcc"]) mailboxesOption(options, name);
  headersOf({ options });
  // It is blank if it comes from a key that the preview's data lacks.
  if (options.attachments) attachmentSources(options);
}

export function declareTemplateRoutes(app: TypedApp, runtime: Runtime): void {
  const { db, env, definitions } = runtime;
  const render = createRenderer(env);
  const publicUrl = readSetting(env, DELIVERY_SETTINGS.publicUrl);
  const unsubscribeUrl = publicUrl && `${publicUrl}/unsubscribe`;

  app.get("/templates", { schema: { querystring: Type.Object({ after: After }) } }, async ({ query }) => {
    const rows = await db.sqlFor("console")<Keyed<Template>[]>`
      select array[type, channel, locale]::text as key, type, channel, locale, subject, body, options
      from pgbell.templates, cast(${query.after ?? '{"","",""}'}::text as text[]) after
      where (type, channel, locale) > (after[1], after[2], after[3])
      order by type, channel, locale limit ${ROWS_TO_READ}`;
    return pageOf(rows.map((row) => ({ ...row, options: maskOptions(row.options) })));
  });

  app.get("/template", { schema: { querystring: Type.Object(key) } }, async ({ query: { type, channel, locale } }) => {
    const [row] = await db.sqlFor("console")<Template[]>`
      select type, channel, locale, subject, body, options from pgbell.templates
      where type = ${type} and channel = ${channel} and locale = ${locale}`;
    return { stored: row ? { ...row, options: maskOptions(row.options) } : null };
  });

  async function preview(asked: Static<typeof PreviewRequest>): Promise<Preview> {
    const { type, channel, locale, template_channel = channel } = asked;
    const rows = await db.sqlFor("console")<TemplateRow[]>`
      select type, channel, locale, subject, body, options from pgbell.templates
      where type in (${type}, '*', ${LAYOUT}) and channel in (${channel}, '*', 'inbox')`;
    const isLayout = type === LAYOUT;
    const layouts = rows.filter((row) => row.type === LAYOUT);
    const stored = storedFor(isLayout ? layouts : rows, asked);
    const base = stored ?? { type, channel: template_channel, locale, subject: null, body: null, options: null };
    const draft = {
      ...base,
      subject: asked.subject ?? base.subject,
      body: asked.body ?? base.body,
      options: asked.options === undefined ? base.options : applyEditedOptions(asked.options, base.options ?? {}),
    };
    const request = {
      channel,
      locale,
      unsubscribeUrl,
      recipient: SAMPLE_RECIPIENT,
      notifications: [sampleRow(isLayout ? "example" : type, checkedJson(asked.data))],
      templates: [
        ...(stored || draft.subject || draft.body || draft.options ? [draft] : []),
        ...(isLayout ? [] : layouts),
        ...rows.filter((row) => row.channel === "inbox" && channel !== "inbox"),
      ],
    };
    const worded = await callCode("The renderer", RENDER_MS, () => definitions.withWords(request)).catch((error) => {
      const hint = "Correct the type's definition, or the data.";
      throw error instanceof CodeFault ? new PgbellError("render_failed", error.message, { hint }) : error;
    });
    const { subject, text, html, markup, url, options } = render(worded);
    if (channel === "mail") checkMailOptions(options);
    const template = stored ? { type: stored.type, channel: stored.channel, locale: stored.locale } : null;
    const is_draft =
      (["subject", "body"] as const).some((part) => (draft[part] ?? "").trim() !== (base[part] ?? "").trim()) ||
      (asked.options !== undefined && !isUnchanged(asked.options, base.options ?? {}));
    const is_from_code = definitions.renders(type, channel);
    return { template, is_draft, is_from_code, subject, text, html, markup, url, options: maskOptions(options) };
  }

  app.post("/preview", { schema: { body: PreviewRequest }, bodyLimit: MAX_TEMPLATE_BYTES }, ({ body }) =>
    preview(body),
  );

  declareAction(app, runtime, {
    route: "POST /templates",
    body: Type.Object({ ...key, ...wording }),
    bodyLimit: MAX_TEMPLATE_BYTES,
    async statement({ type, channel, locale, subject = "", body = "", options, data }) {
      await checkChannelsExist(db, [channel]);
      // A template that cannot be rendered would turn each of its messages into a dead letter.
      const shownAs = channel === "*" ? "mail" : channel;
      await preview({ type, channel: shownAs, template_channel: channel, locale, subject, body, options, data });
      const name = { type, channel, locale };
      const edited = options === undefined ? {} : { options: optionsSql(name, options) };
      return upsert("templates", name, { subject: subject || null, body: body || null, ...edited });
    },
    logged: ["Saved a template", "type", "channel", "locale"],
  });

  declareAction(app, runtime, {
    route: "DELETE /templates",
    body: Type.Object(key),
    statement: ({ type, channel, locale }) =>
      sqlText`delete from pgbell.templates where type = ${type} and channel = ${channel} and locale = ${locale}`,
    logged: ["Deleted a template", "type", "channel", "locale"],
  });
}
