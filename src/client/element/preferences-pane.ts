import { live } from "lit/directives/live.js";
import { html, nothing, type TemplateResult } from "lit/html.js";
import type { Preference, Preferences, PreferencesUpdate } from "../types.ts";
import { humanize } from "./content.ts";
import type { Context } from "./context.ts";
import { chip, notice, skeleton } from "./states.ts";

const DEFAULT_QUIET_HOURS = { from: "22:00", to: "07:00" };

function merged(saved: Preferences, { preferences = [], ...settings }: PreferencesUpdate): Preferences {
  const changeOf = (entry: Preference): unknown =>
    preferences.find(({ type, channel }) => type === entry.type && channel === entry.channel);
  return {
    ...saved,
    ...settings,
    preferences: saved.preferences.map((entry) => Object.assign({}, entry, changeOf(entry))),
  };
}

function toggle(label: unknown, on: boolean, locked: boolean, onChange: (on: boolean) => void): TemplateResult {
  return html`<label class="setting"><span>${label}</span><input type="checkbox" role="switch" part="switch"
    .checked=${live(on)} ?disabled=${locked} @change=${() => onChange(!on)} /></label>`;
}

function enteredValue(event: Event): string {
  return (event.target as HTMLInputElement).value;
}

/** A switch for each type and channel, and the quiet hours. Each change is saved at once. */
export class PreferencesPane {
  readonly #context: Context;
  readonly #attempt: (action: Promise<void>) => void;
  #saved?: Preferences;
  #unsaved: PreferencesUpdate[] = [];
  #failed = false;
  /** Requests go one at a time, so that the last answer holds every change. */
  #queue: Promise<unknown> = Promise.resolve();

  constructor(context: Context, attempt: (action: Promise<void>) => void) {
    this.#context = context;
    this.#attempt = attempt;
  }

  load(): void {
    this.#failed = false;
    this.#request(() => this.#context.client.getPreferences())
      .catch((error) => {
        this.#failed = true;
        this.#context.emit("error", error);
      })
      .finally(this.#context.update);
    this.#context.update();
  }

  render(): TemplateResult {
    const texts = this.#context.texts();
    if (this.#failed) {
      const retry = chip(texts.retry, () => this.load());
      return notice("error", "alert", texts.loadFailed, retry);
    }
    if (!this.#saved) return skeleton(texts, 3);
    const shown = this.#unsaved.reduce(merged, this.#saved);
    const types = [...new Set(shown.preferences.map(({ type }) => type))];
    const groups = types.map((type) => this.#group(shown.preferences.filter((entry) => entry.type === type)));
    return html`${groups}${this.#quietHours(shown)}`;
  }

  #group(entries: Preference[]): TemplateResult {
    const texts = this.#context.texts();
    const type = entries[0]?.type ?? "*";
    const label = entries.find((entry) => entry.label)?.label;
    const heading = texts[`type.${type}`] ?? label ?? (type === "*" ? texts.allTypes : humanize(type));
    const control = (name: string, { channel, enabled, locked }: Preference): TemplateResult => {
      const save = (on: boolean): void => this.#save({ preferences: [{ type, channel, enabled: on }] });
      return toggle(html`${name} ${locked ? html`<small>${texts.locked}</small>` : nothing}`, enabled, locked, save);
    };
    const allChannels = entries.find(({ channel }) => channel === "*");
    const channels = entries
      .filter((entry) => entry !== allChannels)
      .map((entry) => control(texts[`channel.${entry.channel}`] ?? humanize(entry.channel), entry));
    const head = allChannels ? control(heading, allChannels) : html`<div class="setting">${heading}</div>`;
    return html`<div class="group" part="preference" role="group" aria-label=${heading}>${head}${channels}</div>`;
  }

  #quietHours({ quiet_hours: hours, timezone: savedZone }: Preferences): TemplateResult {
    const texts = this.#context.texts();
    // Quiet hours without a zone would be counted in the server's.
    const timezone = savedZone ?? Intl.DateTimeFormat().resolvedOptions().timeZone;
    const onToggle = (on: boolean): void =>
      this.#save(on ? { quiet_hours: DEFAULT_QUIET_HOURS, timezone } : { quiet_hours: null });
    const time = (label: string, end: "from" | "to"): TemplateResult => {
      const onChange = (event: Event): void => {
        const entered = { ...DEFAULT_QUIET_HOURS, ...hours, [end]: enteredValue(event) };
        // Each keystroke is a change, and some pass through times that the server would refuse.
        if (entered[end] && entered.from !== entered.to) this.#save({ quiet_hours: entered });
      };
      return html`<label class="setting"><span>${label}</span><input type="time" required .value=${live(hours?.[end])} @change=${onChange} /></label>`;
    };
    const zones = (): TemplateResult[] =>
      [...new Set([timezone, "UTC", ...Intl.supportedValuesOf("timeZone")])]
        .sort()
        .map((zone) => html`<option .selected=${live(zone === timezone)}>${zone}</option>`);
    const details = hours
      ? html`${time(texts.quietFrom, "from")}${time(texts.quietTo, "to")}<label class="setting"><span>${texts.timezone}</span
          ><select @change=${(event: Event) => this.#save({ timezone: enteredValue(event) })}>${zones()}</select></label>`
      : nothing;
    return html`<div class="group" part="quiet-hours">${toggle(texts.quietHours, hours !== null, false, onToggle)}${details}</div>`;
  }

  #save(update: PreferencesUpdate): void {
    this.#unsaved.push(update);
    this.#context.update();
    this.#attempt(
      this.#request(() => this.#context.client.updatePreferences(update)).finally(() => {
        this.#unsaved.shift();
        this.#context.update();
      }),
    );
  }

  #request(send: () => Promise<Preferences>): Promise<void> {
    const done = this.#queue.then(async () => {
      // What the last user left unsent must not be saved for the next.
      if (!this.#context.signal.aborted) this.#saved = await send();
    });
    this.#queue = done.catch(() => {});
    return done;
  }
}
