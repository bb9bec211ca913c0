import { readFileSync } from "node:fs";
import { readDatabaseSettings } from "../../config/database.ts";
import { DELIVERY_SETTINGS } from "../../config/delivery.ts";
import type { Env } from "../../config/env.ts";
import { readSetting } from "../../config/setting.ts";
import { withClient } from "../../db/connect.ts";
import type { Content } from "../../messages/channel.ts";
import { Definitions } from "../../messages/definitions.ts";
import { ANY, chooseTemplate, LAYOUT, type TemplateRow } from "../../messages/templates/choose.ts";
import { SAMPLE_RECIPIENT, sampleRow } from "../../messages/templates/sample.ts";
import { joinPresent } from "../../messages/text.ts";
import { decode } from "../../records/decode.ts";
import { loadNotifications } from "../../server/definitions.ts";
import { codeOf, messageOf, PgbellError } from "../../shared/errors.ts";
import { createRenderer } from "../../side-channels/render.ts";
import { parseCommandLine, usageError } from "../command.ts";
import { withDevDefaults } from "../dev/state.ts";

export const help = `Usage: pgbell preview <type> [options]

Prints the message that a notification of this type would become. Nothing is sent.
With PGBELL_NOTIFICATIONS_MODULE, it renders the app's definitions too.

  --channel C    mail by default
  --locale L     Such as pt-BR
  --data JSON    The row's data. Give it several times for a digest.
  --name N       The recipient's name
  --timezone Z   The recipient's zone, such as Europe/Lisbon
  --body FILE    Try this file as the template's body, in place of pgbell.templates. It needs no database.
  --subject S    The subject that goes with --body
  --html         Print a mail's HTML, to save and open in a browser
  --json         Print every part, and the options`;

const OPTIONS = {
  channel: { type: "string", default: "mail" },
  locale: { type: "string", default: "" },
  data: { type: "string", multiple: true },
  name: { type: "string" },
  timezone: { type: "string" },
  body: { type: "string" },
  subject: { type: "string" },
  html: { type: "boolean" },
  json: { type: "boolean" },
} as const;

function checkedJson(data: string): string {
  try {
    JSON.parse(data);
  } catch (error) {
    throw usageError(`--data is not JSON: ${messageOf(error)}.`);
  }
  return data;
}

function readBody(path: string): string {
  try {
    return decode(readFileSync(path));
  } catch (cause) {
    if (cause instanceof PgbellError) throw cause;
    throw new PgbellError("file_unreadable", `Cannot read ${path}: ${codeOf(cause)}.`, {
      hint: "Check --body.",
      cause,
    });
  }
}

function readTemplates(env: Env, type: string): Promise<TemplateRow[]> {
  return withClient(readDatabaseSettings(withDevDefaults(env)).url, async (sql) => {
    try {
      return await sql<TemplateRow[]>`select * from pgbell.templates where type in (${type}, ${ANY}, ${LAYOUT})`;
    } catch (cause) {
      if (codeOf(cause) !== "42P01") throw cause;
      throw new PgbellError("not_installed", "This database has no templates.", {
        hint: "Run `pgbell migrate`.",
        cause,
      });
    }
  });
}

/** A mail's text part already holds its link. */
function plain({ subject, text, markup, html, url, action }: Content): string {
  const link = html === undefined && url && action ? `${action}: ${url}` : "";
  return joinPresent([subject && `Subject: ${subject}`, markup ?? text, link], "\n\n");
}

export async function run(args: string[], env: Env): Promise<void> {
  const { values, positionals } = parseCommandLine(args, OPTIONS, 1);
  const [type] = positionals;
  const { channel, locale, name, timezone, body, subject } = values;
  if (!type) throw usageError("The notification's type is missing.");
  if (values.html && channel !== "mail") throw usageError("Only mail has HTML.");
  if (subject !== undefined && body === undefined) throw usageError("--subject needs --body.");
  const notifications = (values.data ?? ["{}"]).map((data) => sampleRow(type, checkedJson(data)));
  const definitions = new Definitions(body === undefined ? await loadNotifications(env) : undefined);
  const isRendered = definitions.renders(type, channel);
  const templates =
    body !== undefined
      ? [{ type, channel, locale, subject: subject ?? null, body: readBody(body), options: null }]
      : await readTemplates(env, type).catch((error: unknown) => {
          if (!definitions.has(type)) throw error;
          console.error(`Stored templates and layouts are left out. ${messageOf(error)}`);
          return [];
        });

  const request = await definitions.withWords({
    templates,
    channel,
    locale,
    notifications,
    recipient: SAMPLE_RECIPIENT,
    profile: { name, timezone },
    unsubscribeUrl: `${readSetting(env, DELIVERY_SETTINGS.publicUrl) ?? "https://example.com"}/unsubscribe`,
  });
  const content = createRenderer(env)(request);
  const used = chooseTemplate(request.templates, { type, channel, locale });
  const otherwise = used
    ? `Template: ${used.type}, ${used.channel}, "${used.locale}"`
    : "No template fits: the default wording.";
  console.error(isRendered ? `Definition: ${type}, ${channel}` : otherwise);
  console.log(values.json ? JSON.stringify(content, null, 2) : values.html ? content.html : plain(content));
}
