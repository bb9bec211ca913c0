import { Type } from "typebox";
import type { TypedApp } from "../../http/recipient-routes.ts";
import type { Runtime } from "../../runtime/runtime.ts";
import { PgbellError } from "../../shared/errors.ts";
import { declareAction } from "../actions.ts";
import { checkChannelsExist } from "../channel-names.ts";
import type { Rule, RuleKey } from "../shapes.ts";
import { sqlText, upsert } from "../sql-text.ts";
import { Name } from "./inputs.ts";
import { After, type Keyed, pageOf, ROWS_TO_READ } from "./paging.ts";

const INTERVALS = ["delay", "digest", "cap_window"] as const;

const Count = Type.Integer({ minimum: -(2 ** 31), maximum: 2 ** 31 - 1 });
const key = { type: Name, channel: Name, tenant: Type.String({ minLength: 1, maxLength: 255, default: "*" }) };
/** One that is left out becomes null, and so is taken from the next wider rule. */
const settings = {
  label: Type.Optional(Name),
  enabled: Type.Optional(Type.Boolean()),
  locked: Type.Optional(Type.Boolean()),
  by_default: Type.Optional(Type.Boolean()),
  priority: Type.Optional(Count),
  delay: Type.Optional(Name),
  skip_if: Type.Optional(Name),
  fallback: Type.Optional(Name),
  digest: Type.Optional(Name),
  cap: Type.Optional(Count),
  cap_window: Type.Optional(Name),
  quiet_hours: Type.Optional(Type.Boolean()),
};

/** Postgres would take a bare number for seconds, and say nothing. */
function checkUnit(name: string, text = ""): void {
  if (!/^[\d.,\s]+$/.test(text) || Number(text) === 0) return;
  throw new PgbellError("interval_invalid", `The ${name} is "${text}", without a unit.`, {
    hint: "Write it as 30 seconds, 10 minutes, 2 hours or 1 day.",
  });
}

export function declareRuleRoutes(app: TypedApp, runtime: Runtime): void {
  async function refuseIfFromCode({ type, channel, tenant }: RuleKey): Promise<void> {
    const [found] = await runtime.db.sqlFor("console")`
      select from pgbell.rules where type = ${type} and channel = ${channel} and tenant = ${tenant} and from_code`;
    if (!found) return;
    throw new PgbellError("rule_from_code", `This rule of "${type}" comes from the app's code.`, {
      hint: "Change its definition, and deploy the app.",
      status: 409,
    });
  }

  /** A rule for "07" would never apply to the tenant 7, and to save it as 7 would overwrite a rule that the form did not show. */
  async function checkTenant(tenant: string): Promise<void> {
    if (tenant === "*") return;
    const [{ spelt }] = await runtime.db.sqlFor("console")<
      [{ spelt: string }]
    >`select pgbell.to_tenant(${tenant}) as spelt`;
    if (spelt !== tenant)
      throw new PgbellError("tenant_invalid", `The tenant "${tenant}" is stored as "${spelt}".`, {
        hint: "Write it so.",
      });
  }

  app.get("/rules", { schema: { querystring: Type.Object({ after: After }) } }, async ({ query }) => {
    const rows = await runtime.db.sqlFor("console")<{ item: Keyed<Rule> }[]>`
      select pgbell.console_rules(${query.after ?? '{"","",""}'}::text::text[], ${ROWS_TO_READ}) as item`;
    return pageOf(rows.map(({ item }) => item));
  });

  app.get("/rule", { schema: { querystring: Type.Object(key) } }, async ({ query: { type, channel, tenant } }) => {
    const [row] = await runtime.db.sqlFor("console")<{ item: Rule }[]>`
      select pgbell.console_rules('{"","",""}', 1, array[${type}, ${channel}, ${tenant}]::text[]) as item`;
    return { stored: row?.item ?? null };
  });

  declareAction(app, runtime, {
    route: "POST /rules",
    body: Type.Object({ ...key, ...settings }),
    async statement(rule) {
      await refuseIfFromCode(rule);
      await checkTenant(rule.tenant);
      await checkChannelsExist(runtime.db, [rule.channel, rule.fallback]);
      for (const name of INTERVALS) checkUnit(name, rule[name]);
      const names = Object.keys(settings) as (keyof typeof settings)[];
      const columns = Object.fromEntries(names.map((name) => [name, rule[name]]));
      return upsert("rules", { type: rule.type, channel: rule.channel, tenant: rule.tenant }, columns);
    },
    logged: ["Saved a rule", "type", "channel", "tenant"],
  });

  declareAction(app, runtime, {
    route: "DELETE /rules",
    body: Type.Object(key),
    async statement({ type, channel, tenant }) {
      await refuseIfFromCode({ type, channel, tenant });
      return sqlText`delete from pgbell.rules where type = ${type} and channel = ${channel} and tenant = ${tenant}`;
    },
    logged: ["Deleted a rule", "type", "channel", "tenant"],
  });
}
