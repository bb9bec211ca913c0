import { html, nothing, type TemplateResult } from "lit";
import type { Connections, RecipientProfile, Route } from "../../shapes.ts";
import { counted, listOptions } from "../format.ts";
import { badge, card, empty, facts, href, tenantBadge, time } from "../parts.ts";

export function renderConnections(connections: Connections): TemplateResult {
  const notable = connections.filter(({ sockets }) => sockets !== 0);
  if (notable.length === 0) return empty(`Not connected. ${counted(connections.length, "node")} answered.`);
  const row = ({ node, sockets }: Connections[number]) => html`<li class="line">
    ${badge(sockets === null ? "no answer" : "connected")} <strong>${node}</strong>
    <span class="end">${sockets === null ? nothing : counted(sockets, "socket")}</span>
  </li>`;
  return html`<ul class="rows">${notable.map(row)}</ul>`;
}

function routeRow(route: Route, enable: (route: Route) => unknown): TemplateResult {
  const { channel, address, options, disabled_at, disabled_reason } = route;
  const disabled = html`${badge("disabled")}
    <button class="small" aria-label="Enable ${address}" @click=${() => enable(route)}>Enable</button>`;
  const settings = listOptions(options);
  return html`<li>
    <div class="line">
      <strong>${channel}</strong> <code>${address}</code> ${tenantBadge(route.tenant)} <span class="end">${disabled_at ? disabled : nothing}</span>
    </div>
    ${settings ? html`<p class="muted">${settings}</p>` : nothing}
    ${disabled_at ? html`<p class="muted">Since ${time(disabled_at)}. ${disabled_reason}</p>` : nothing}
  </li>`;
}

/** The rules with the recipient's own choices laid over them. A type is listed only where it differs from the rest. */
function renderChoices(
  { preferences }: Pick<RecipientProfile["settings"], "preferences">,
  tenant?: string,
): TemplateResult[] {
  const entries = preferences
    .filter(({ channel }) => channel !== "*")
    .map((entry) => ({
      ...entry,
      text: `${entry.channel} ${entry.locked ? "locked on" : entry.enabled ? (entry.digest && entry.digest !== "never" ? entry.digest : "on") : "off"}`,
    }));
  const ofType = (type: string) => entries.filter((entry) => entry.type === type);
  const usual = new Set(ofType("*").map(({ text }) => text));
  const unusualTypes = new Set(entries.filter(({ text }) => !usual.has(text)).map(({ type }) => type));
  const typeRow = (type: string) => html`<li class="line">
    ${tenantBadge(tenant)} ${type === "*" ? html`<span>${unusualTypes.size > 0 ? "Any other type" : "Every type"}</span>` : html`<code class="clamped">${type}</code>`}
    <span class="end">${ofType(type).map(({ enabled, text }) => html`<span class="badge ${enabled ? "" : "warn"}">${text}</span>`)}</span>
  </li>`;
  return [...unusualTypes, "*"].map(typeRow);
}

function renderPreferences({ settings, tenants, topics, present_in }: RecipientProfile): TemplateResult {
  const { timezone, locale, quiet_hours } = settings;
  const channelLink = (channel: string) => html`<a href=${href("channels", { channel })}>${channel}</a> `;
  return html`<ul class="rows">${renderChoices(settings)}${tenants.map((own) => renderChoices(own, own.id))}</ul>
    ${facts({
      "Time zone": timezone ?? "UTC",
      Language: locale ?? "default",
      "Quiet hours": quiet_hours ? `${quiet_hours.from} to ${quiet_hours.to}` : "none",
      Follows: topics.join(", ") || "no topic",
      "Present in": present_in.length > 0 ? present_in.map(channelLink) : "no channel",
    })}`;
}

export function renderAddresses({ routes }: RecipientProfile, enable: (route: Route) => unknown): TemplateResult {
  const list = html`<ul class="rows">${routes.map((route) => routeRow(route, enable))}</ul>`;
  return card(
    "Addresses",
    routes.length > 0 ? list : empty("None in pgbell.routes. The hook route_for, or the app's code, may know some."),
  );
}

export function renderProfile(profile: RecipientProfile, enable: (route: Route) => unknown): TemplateResult {
  return html`${renderAddresses(profile, enable)} ${card("Preferences", renderPreferences(profile))}`;
}
