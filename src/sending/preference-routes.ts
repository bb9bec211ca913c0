import type { FastifyRequest } from "fastify";
import { type Static, Type } from "typebox";
import { canonicalLocale } from "../http/locale.ts";
import { identityOf, recipientOf, sendJsonText, type TypedApp } from "../http/recipient-routes.ts";
import { readScope, scopeParameters } from "../http/scope.ts";
import { addressesOf, callCode, type Definitions } from "../messages/definitions.ts";
import type { Runtime } from "../runtime/runtime.ts";
import { PgbellError } from "../shared/errors.ts";
import type { Recipient } from "../shared/recipient.ts";

const LOOKUP_MS = 2000;

const ClockTime = Type.String({ pattern: "^([01]\\d|2[0-3]):[0-5]\\d$", examples: ["22:00"] });
const NullableName = Type.Union([Type.String({ maxLength: 64 }), Type.Null()]);

const choice = {
  type: Type.String({ minLength: 1, maxLength: 255, description: "`*` for all types." }),
  channel: Type.String({ minLength: 1, maxLength: 64, description: "`inbox`, a side channel, or `*` for all." }),
  enabled: Type.Boolean(),
  digest: Type.Optional(Type.Union([Type.Enum(["daily", "weekly", "never"]), Type.Null()])),
};

const settings = {
  timezone: NullableName,
  locale: NullableName,
  quiet_hours: Type.Union([Type.Object({ from: ClockTime, to: ClockTime }), Type.Null()]),
  digest_at: Type.Union([ClockTime, Type.Null()]),
  digest_day: Type.Union([Type.Integer({ minimum: 1, maximum: 7, description: "1 is Monday." }), Type.Null()]),
};

const tenant = Type.Object(
  {
    id: Type.String({ maxLength: 255 }),
    name: Type.Union([Type.String(), Type.Null()]),
    walled: Type.Boolean(),
  },
  { description: "Whose preferences these are, unless they are those for all. `walled`: the token reaches no others." },
);

const Preferences = Type.Object({
  preferences: Type.Array(
    Type.Object({
      ...choice,
      locked: Type.Boolean(),
      label: Type.Optional(Type.String()),
      missing: Type.Optional(Type.Enum(["rule", "address"])),
    }),
  ),
  ...settings,
  tenant: Type.Optional(tenant),
});

const Change = Type.Object({ ...choice, enabled: Type.Optional(choice.enabled) });
const Changes = Type.Partial(
  Type.Object({ preferences: Type.Array(Change, { maxItems: 1000 }), ...settings, tenant }),
  {
    additionalProperties: false,
  },
);
type Changes = Static<typeof Changes>;

/**
 * Fastify's own validator would take a null for false, and drop a misspelt key without a word. TypeBox's does neither,
 * and is loaded at first use, so that no start pays for it.
 */
async function checkShape(body: unknown): Promise<void> {
  const { Errors } = await import("typebox/schema");
  const [valid, errors] = Errors(Changes, body);
  if (valid) return;
  // A key that is not allowed is reported twice: by its name, as a schema that is false, and by its parent.
  const faults = errors
    .filter(({ keyword }) => keyword !== "additionalProperties" && keyword !== "anyOf")
    .map(
      ({ instancePath, keyword, message }) => `body${instancePath} ${keyword === "boolean" ? "is not known" : message}`,
    );
  throw new PgbellError("request_invalid", `${faults.join(", ")}.`, {
    hint: "Give any of preferences, timezone, locale, quiet_hours, digest_at and digest_day, as GET answers them.",
  });
}

/** An older Node leaves these abbreviations as they are. */
const FIXED_ZONES: Readonly<Record<string, string>> = {
  EST: "America/Panama",
  MST: "America/Phoenix",
  HST: "Pacific/Honolulu",
};

/** Browsers, Node and Postgres each have their own list of zones. The last word is the database's. */
function zoneNames(timeZone: string): { timezone: string; timezone_synonym?: string } {
  try {
    // Only names pass: an offset has no summer time.
    if (/^[a-z]/i.test(timeZone)) {
      const resolved = new Intl.DateTimeFormat("en", { timeZone }).resolvedOptions().timeZone;
      // To Postgres, an abbreviation such as PST is a fixed offset too.
      const named = FIXED_ZONES[resolved] ?? resolved;
      return { timezone: /^[a-z]{3}$/i.test(timeZone) ? named : timeZone, timezone_synonym: resolved };
    }
  } catch {
    if (/^[a-z]+(\/[a-z_-]+){1,2}$/i.test(timeZone)) return { timezone: timeZone };
  }
  throw new PgbellError("timezone_invalid", `${JSON.stringify(timeZone)} is not a time zone.`, {
    hint: "Give an IANA name, such as Europe/Stockholm.",
  });
}

function checkEntry({ channel, enabled, digest }: Static<typeof Change>, index: number): void {
  if (enabled === undefined && digest === undefined) {
    throw new PgbellError("request_invalid", `body/preferences/${index} must have enabled or digest.`, {
      hint: "Say what to change for that type and channel.",
    });
  }
  if (channel === "inbox" && digest) {
    throw new PgbellError("request_invalid", `body/preferences/${index} has a digest, but the inbox has none.`, {
      hint: "Choose a digest on a side channel, such as mail, or on * for all of them.",
    });
  }
}

function checked(changes: Changes): object {
  const { timezone, locale, quiet_hours: hours } = changes;
  changes.preferences?.forEach(checkEntry);
  if (hours && hours.from === hours.to) {
    throw new PgbellError("quiet_hours_invalid", "The quiet hours end when they begin.", {
      hint: "Give two different times, or null for no quiet hours.",
    });
  }
  return {
    ...changes,
    ...(typeof timezone === "string" && zoneNames(timezone)),
    locale: typeof locale === "string" ? canonicalLocale(locale) : locale,
  };
}

/** An address that the app's `recipient()` gives is not missing. If that fails, it may well have one. */
async function withFoundAddresses(json: string, recipient: Recipient, definitions: Definitions): Promise<string> {
  const answer = JSON.parse(json) as Static<typeof Preferences>;
  const hasAddress = await callCode("recipient()", LOOKUP_MS, () => definitions.findRecipient(recipient)).then(
    (found) => (channel: string) => addressesOf(found, channel).length > 0,
    () => () => true,
  );
  for (const entry of answer.preferences)
    if (entry.missing === "address" && hasAddress(entry.channel)) delete entry.missing;
  return JSON.stringify(answer);
}

export function declarePreferenceRoutes(app: TypedApp, { db, definitions }: Runtime): void {
  const response = { 200: Preferences };
  const querystring = Type.Object({
    missing: Type.Optional(Type.String({ description: "`show` marks the entries whose switch has no effect." })),
    tenant: Type.Optional(
      Type.String({
        maxLength: 255,
        description: "A tenant, or `*` for all. By default the one that the wall or `scope` names.",
      }),
    ),
    scope: scopeParameters.scope,
  });

  type Request = FastifyRequest & { query: Static<typeof querystring> };
  const scopeOf = (request: Request): string =>
    readScope(identityOf(request), { scope: request.query.scope })?.text ?? "{}";

  async function read(request: Request): Promise<string> {
    const recipient = recipientOf(request);
    const [{ json }] = await db.sqlFor(recipient)<[{ json: string }]>`
      select pgbell.read_preferences(${recipient.type}, ${recipient.id}, ${scopeOf(request)}::text::jsonb,
        ${request.query.tenant ?? null}, ${request.query.missing === "show"})::text as json`;
    return definitions.findsRecipients && request.query.missing === "show"
      ? withFoundAddresses(json, recipient, definitions)
      : json;
  }

  app.get(
    "/api/preferences",
    { schema: { summary: "The preferences in force", querystring, response } },
    async (request, reply) => {
      sendJsonText(reply, await read(request));
      return reply;
    },
  );

  app.put(
    "/api/preferences",
    {
      schema: { summary: "Change preferences; what is left out stays", body: Changes, querystring, response },
      validatorCompiler: () => () => true,
      preHandler: (request) => checkShape(request.body),
    },
    async (request, reply) => {
      const recipient = recipientOf(request);
      // What GET has answered can be sent back, and is then for the same tenant.
      request.query.tenant ??= request.body.tenant?.id;
      // A time zone and the other settings are the person's, whatever the tenant.
      const hasChoices = Boolean(request.body.preferences?.length);
      const changes = JSON.stringify(checked(request.body));
      await db.sqlFor(recipient)`
        select pgbell.write_preferences(${recipient.type}, ${recipient.id},
          pgbell.tenant_of_request(${request.query.tenant ?? null}, ${scopeOf(request)}::text::jsonb, ${hasChoices}), ${changes}::text::jsonb)
        from pgbell.scope_condition(${recipient.type}, ${recipient.id}, ${scopeOf(request)}::text::jsonb) checked_first`;
      sendJsonText(reply, await read(request));
      return reply;
    },
  );
}
