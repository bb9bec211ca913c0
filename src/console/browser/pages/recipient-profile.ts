import { html, nothing, type TemplateResult } from "lit";
import type { Connections, RecipientProfile, Route } from "../../shapes.ts";
import { counted } from "../format.ts";
import { badge, card, empty, href, time } from "../parts.ts";

export function renderConnections(connections: Connections): TemplateResult {
  const notable = connections.filter(({ sockets }) => sockets !== 0);
  if (notable.length === 0) return empty(`Not connected. ${counted(connections.length, "node")} answered.`);
  const row = ({ node, sockets }: Connections[number]) => html`<li class="line">
    ${badge(sockets === null ? "no answer" : "connected")} <strong>${node}</strong>
    <span class="end">${sockets === null ? nothing : counted(sockets, "socket")}</span>
  </li>`;
  return html`<ul class="rows">${notable.map(row)}</ul>`;
}

function routeRow({ channel, address, options, disabled_at, disabled_reason }: Route): TemplateResult {
  const settings = Object.entries(options).map(([name, value]) => `${name}: ${value}`);
  return html`<li>
    <div class="line">
      <strong>${channel}</strong> <code>${address}</code> <span class="end">${disabled_at ? badge("disabled") : nothing}</span>
    </div>
    ${settings.length > 0 ? html`<p class="muted">${settings.join(", ")}</p>` : nothing}
    ${disabled_at ? html`<p class="muted">Since ${time(disabled_at)}. ${disabled_reason}</p>` : nothing}
  </li>`;
}

/** These are the effective settings: the rules, with the recipient's own choices laid over them. */
function renderPreferences({ settings, topics, present_in }: RecipientProfile): TemplateResult {
  const { preferences, timezone, locale, quiet_hours } = settings;
  const types = [...new Set(preferences.map(({ type }) => type))];
  const typeRow = (type: string) => {
    const entries = preferences.filter((entry) => entry.type === type && entry.channel !== "*");
    return html`<li class="line">
      ${type === "*" ? html`<span>Any other type</span>` : html`<code>${type}</code>`}
      <span class="end">${entries.map(
        ({ channel, enabled, locked }) =>
          html`<span class="badge ${enabled ? "" : "warn"}">${channel} ${locked ? "locked on" : enabled ? "on" : "off"}</span>`,
      )}</span>
    </li>`;
  };
  const facts = {
    "Time zone": timezone ?? "UTC",
    Language: locale ?? "default",
    "Quiet hours": quiet_hours ? `${quiet_hours.from} to ${quiet_hours.to}` : "none",
    Follows: topics.join(", ") || "no topic",
    "Present in":
      present_in.length > 0
        ? present_in.map((channel) => html`<a href=${href("channels", { channel })}>${channel}</a> `)
        : "no channel",
  };
  return html`<ul class="rows">${[...types.filter((type) => type !== "*"), "*"].map(typeRow)}</ul>
    <dl class="facts">${Object.entries(facts).map(([name, value]) => html`<dt>${name}</dt><dd>${value}</dd>`)}</dl>`;
}

export function renderProfile(profile: RecipientProfile): TemplateResult {
  const routes =
    profile.routes.length > 0
      ? html`<ul class="rows">${profile.routes.map(routeRow)}</ul>`
      : empty("None in pgbell.routes. The hook route_for may know some.");
  return html`${card("Addresses", routes)} ${card("Preferences", renderPreferences(profile))}`;
}
