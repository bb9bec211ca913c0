import type { TemplateResult } from "lit/html.js";
import type { Preferences, PreferencesUpdate } from "../../types.ts";
import type { Context } from "../context.ts";
import { Controls } from "./controls.ts";
import { preferenceGrid } from "./grid.ts";
import { PushSwitch } from "./push-switch.ts";
import { isEmptySpan, scheduleSettings } from "./schedule.ts";
import styles from "./styles.css";
import { overridesFor, withMissingOf, withUpdate } from "./switches.ts";

export { keepPushesWithUser } from "./push-owner.ts";

/** The user's preferences. Each change is saved at once. */
export class PreferencesPane {
  readonly #context: Context;
  readonly #controls: Controls;
  readonly #push: PushSwitch;
  #saved?: Preferences;
  /** The client's scope when the pane last loaded. */
  #scope?: string;
  /** Whether the user has switched from the scope's tenant to all; undefined until they use the switch. */
  #forAll?: boolean;
  #unsaved: PreferencesUpdate[] = [];
  /** Quiet hours that the fields show but that cannot be saved, as on the way from one span to another. */
  #draft: Pick<PreferencesUpdate, "quiet_hours"> = {};
  /** Requests go one at a time, so that the last answer holds every change. */
  #queue: Promise<unknown> = Promise.resolve();

  constructor(context: Context) {
    context.shared.adoptStyles(context.root, styles);
    this.#context = context;
    this.#controls = new Controls(context);
    // A device is an address, so it changes which switches have an effect.
    this.#push = new PushSwitch(this.#controls, (action) => context.attempt(action.then(() => this.load())));
  }

  load(): Promise<void> {
    const { client, emit, update } = this.#context;
    this.#draft = {};
    if (this.#scopeHasChanged) this.#forAll = undefined;
    this.#scope = JSON.stringify(client.params.scope);
    const tenant = this.#forAll ? "*" : undefined;
    return this.#request(async () => {
      const loadingPush = this.#push.load().catch((error) => emit("error", error));
      return (await Promise.all([client.getPreferences({ missing: true, tenant }), loadingPush]))[0];
    }).finally(update);
  }

  /** Undefined until the preferences have arrived. */
  render(): TemplateResult | undefined {
    const context = this.#context;
    if (this.#saved && this.#scopeHasChanged) {
      this.#saved = undefined;
      context.attempt(this.load());
    }
    if (!this.#saved) return undefined;
    const { html, nothing } = context.shared;
    const shown = { ...this.#unsaved.reduce(withUpdate, this.#saved), ...this.#draft };
    const grid = preferenceGrid(this.#controls, shown.preferences, (choice) => this.#save({ preferences: [choice] }));
    const all = context.has("preferences");
    return html`${all ? [this.#tenantSwitch(shown), grid] : nothing}${this.#push.render()}${all ? scheduleSettings(this.#controls, shown, this.#save) : nothing}`;
  }

  get #scopeHasChanged(): boolean {
    return this.#scope !== JSON.stringify(this.#context.client.params.scope);
  }

  /** It shows whose choices are on display, so it moves only when the others have arrived. */
  #tenantSwitch({ tenant }: Preferences): unknown {
    const { html, nothing } = this.#context.shared;
    const { texts } = this.#controls;
    if (!tenant && this.#forAll === undefined) return nothing;
    const toggle = (forAll: boolean): void => {
      this.#forAll = forAll;
      this.#context.attempt(this.load());
    };
    return html`<div class="group" part="workspaces">${tenant?.walled ? nothing : this.#controls.switch(texts.allWorkspaces, !tenant, toggle)}<p class="note">${tenant ? texts.forThisWorkspace : texts.forAllWorkspaces}</p></div>`;
  }

  #save = (update: PreferencesUpdate): void => {
    const { client, signal } = this.#context;
    if (isEmptySpan(update.quiet_hours)) {
      this.#draft = { quiet_hours: update.quiet_hours };
      this.#context.update();
      return;
    }
    if (update.quiet_hours !== undefined) this.#draft = {};
    // A change is for the tenant that was on display, whatever the scope is by the time that it is sent.
    const shown = this.#saved;
    const send = async (part: PreferencesUpdate): Promise<Preferences> => {
      const tenant = shown?.tenant?.id ?? (client.params.scope ? "*" : undefined);
      return withMissingOf(shown, await client.updatePreferences(part, { tenant }));
    };
    this.#unsaved.push(update);
    const saving = this.#request(async () => {
      const saved = await send(update);
      const preferences = update.preferences?.flatMap((choice) => overridesFor(choice, saved.preferences));
      return preferences?.length && !signal.aborted ? send({ preferences }) : saved;
    });
    this.#context.attempt(
      saving.finally(() => {
        this.#unsaved.shift();
        this.#context.update();
      }),
    );
  };

  #request(send: () => Promise<Preferences>): Promise<void> {
    const done = this.#queue.then(async () => {
      // What the last user left unsent must not be saved for the next.
      if (!this.#context.signal.aborted) this.#saved = await send();
    });
    this.#queue = done.catch(() => {});
    return done;
  }
}
