// The doctor's checks of templates and rules, which need the template engine and this node's channels.
import type { Env } from "../config/env.ts";
import type { Sql } from "../db/connect.ts";
import { type Finding, fail, nameSome, warn } from "../db/doctor/finding.ts";
import type { TemplateRow } from "../messages/templates/choose.ts";
import { syntaxFault } from "../messages/templates/liquid.ts";
import { openChannels, whyChannelIsOff } from "../side-channels/index.ts";

function textsIn(value: unknown): string[] {
  if (typeof value === "string") return [value];
  return typeof value === "object" && value !== null ? Object.values(value).flatMap(textsIn) : [];
}

export async function checkTemplates(sql: Sql): Promise<Finding | undefined> {
  const stored = await sql<{ template: TemplateRow }[]>`
    select pgbell.template_for_node(t) as template from pgbell.templates t order by t.type, t.channel, t.locale`;
  const faults = stored.flatMap(({ template: { type, channel, locale, subject, body, options, fault } }) => {
    const cause = fault ?? textsIn([subject, body, options]).map(syntaxFault).find(Boolean);
    return cause ? `${type} for ${channel}${locale && ` in ${locale}`} (${cause})` : [];
  });
  if (faults.length === 0) return undefined;
  return fail(
    "templates",
    `These templates do not parse: ${nameSome(faults)}.`,
    "Correct them in pgbell.templates, and try them with `pgbell preview`. Until then their messages fail.",
  );
}

/** A channel counts if these settings turn it on, or if a node has offered it within a day. */
export async function checkRuleChannels(sql: Sql, env: Env): Promise<Finding | undefined> {
  const channels = await openChannels(env);
  await channels.close();
  const named = await sql<{ channel: string; type: string }[]>`
    select named.channel, min(r.type) as type from pgbell.rules r, unnest(array[r.channel, nullif(r.fallback, 'none')]) named (channel)
    where named.channel not in ('*', 'inbox') and not exists (
      select from pgbell.delivery_channels c where c.channel = named.channel and c.offered_at > now() - interval '1 day')
    group by 1 order by 1`;
  const missing = named.filter(({ channel }) => !channels.names.includes(channel));
  if (!missing[0]) return undefined;
  return warn(
    "rule_channels",
    `Rules name channels that no node has: ${nameSome(missing.map(({ channel, type }) => `${channel} (for ${type})`))}.`,
    whyChannelIsOff(missing[0].channel),
  );
}
