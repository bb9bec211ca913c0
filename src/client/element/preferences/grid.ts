import type { TemplateResult } from "lit/html.js";
import type { Preference } from "../../types.ts";
import type { Controls } from "./controls.ts";
import { type Choice, isOffered, switchesUnder } from "./switches.ts";

const distinct = (names: string[]): string[] => [...new Set(names)];

/** A line for each type and a column for each channel, with a switch only where a message could go out. */
export function preferenceGrid(
  controls: Controls,
  entries: Preference[],
  save: (choice: Choice) => void,
): TemplateResult {
  const { texts, context } = controls;
  const { fill, html, humanize, nothing } = context.shared;
  const offered = entries.filter((entry) => entry.channel !== "*" && isOffered(entry));
  const channels = distinct(offered.map(({ channel }) => channel));
  const nameOf = (channel: string): string => texts[`channel.${channel}`] ?? humanize(channel);
  const hasAllColumn = channels.length > 1;

  const line = (type: string): TemplateResult => {
    const label = entries.find((entry) => entry.type === type && entry.label)?.label;
    const heading = texts[`type.${type}`] ?? label ?? (type === "*" ? texts.allTypes : humanize(type));
    const own = offered.filter((entry) => entry.type === type);
    const control = (channel: string, name: string): TemplateResult => {
      const under = switchesUnder({ type, channel }, entries);
      const locked = under.length === 0;
      const shown = locked ? own.some((entry) => channel === "*" || entry.channel === channel) : true;
      const on = locked || under.some(({ enabled }) => enabled);
      const onChange = (enabled: boolean): void => save({ type, channel, enabled });
      return shown
        ? html`<label class="cell ${channel === "*" ? "" : "channel"}" title=${locked ? texts.locked : nothing}>${controls.bareSwitch(name, on, onChange, locked)}</label>`
        : html`<span class="cell" aria-hidden="true">–</span>`;
    };
    const required = own.some(({ locked }) => locked) ? html` <small>${texts.locked}</small>` : nothing;
    return html`<div class="line" part="preference" role="group" aria-label=${heading}><span class="type">${heading}${required}</span
      >${hasAllColumn ? control("*", heading) : nothing}${channels.map((channel) => control(channel, nameOf(channel)))}</div>`;
  };

  const headings = [...(hasAllColumn ? [texts.all] : []), ...channels.map(nameOf)];
  const unaddressed = distinct(offered.filter(({ missing }) => missing).map(({ channel }) => nameOf(channel)));
  return html`<div class="grid"><div class="line headings" aria-hidden="true"><span class="type"></span>${headings.map((name) => html`<span class="cell">${name}</span>`)}</div
    >${distinct(entries.map(({ type }) => type)).map(line)}</div
    >${unaddressed.length > 0 ? html`<p class="note" part="missing">${fill(texts.noAddress, { channels: unaddressed.join(", ") })}</p>` : nothing}`;
}
