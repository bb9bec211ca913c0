import { html, nothing, type TemplateResult } from "lit";
import type { Rule, RuleKey } from "../../shapes.ts";
import { type Action, Actions } from "../actions.ts";
import { read } from "../api.ts";
import { Form } from "../form.ts";
import { PagedList } from "../paged-list.ts";
import { card, failure, onSubmit, table, tenantBadge } from "../parts.ts";
import { Remote, View } from "../view.ts";

const INHERITED = "Inherit";
const YES_OR_NO = { true: "Yes", false: "No" };

interface RuleSetting {
  label: string;
  choices?: Readonly<Record<string, string>>;
  example?: string;
  type?: "number";
}

/** By their columns in pgbell.rules. */
const SETTINGS: Readonly<Record<string, RuleSetting>> = {
  label: { label: "Name in preferences", example: "Comments" },
  enabled: { label: "On unless muted", choices: YES_OR_NO },
  locked: { label: "Cannot be muted", choices: YES_OR_NO },
  by_default: { label: "Sent by default", choices: YES_OR_NO },
  priority: { label: "Priority", example: "10", type: "number" },
  delay: { label: "Delay", example: "10 minutes" },
  skip_if: { label: "Skipped if", choices: { seen: "Seen", read: "Read", never: "Never" } },
  fallback: { label: "Falls back to", example: "sms" },
  digest: { label: "Digest over", example: "1 hour" },
  cap: { label: "At most", example: "5", type: "number" },
  cap_window: { label: "Within", example: "1 day" },
  quiet_hours: { label: "Keeps quiet hours", choices: YES_OR_NO },
};

const nameOf = ({ type, channel, tenant }: RuleKey): string =>
  `${type === "*" ? "any type" : type} on ${channel === "*" ? "any channel" : channel}${tenant === "*" ? "" : ` in tenant ${tenant}`}`;

function renderSettings(rule: Rule): unknown {
  const given = Object.entries(SETTINGS).filter(([name]) => name !== "priority" && rule[name] !== null);
  const chip = ([name, { label, choices }]: [string, RuleSetting]) =>
    html`<li class="chip"><span class="muted">${label}</span> <bdi>${choices?.[`${rule[name]}`] ?? rule[name]}</bdi></li>`;
  return given.length > 0 ? html`<ul class="line">${given.map(chip)}</ul>` : "–";
}

export class RulesView extends View {
  readonly #rules = new PagedList<Rule>(this, "rules");
  readonly #actions = new Actions(this);
  readonly #key = new Form(this);
  readonly #settings = new Form(this);
  /** The rule that is stored under the form's type, channel and tenant, if any. */
  readonly #stored = new Remote<Rule | null>(this);
  #open?: "new" | "listed";

  override get hasUnsavedEdits(): boolean {
    return this.#settings.isEdited;
  }

  get #name(): RuleKey {
    const { type = "*", channel = "*", tenant = "*" } = this.#open === "new" ? this.#key.trimmed : this.#key.values;
    return { type, channel, tenant };
  }

  override firstUpdated(): void {
    void this.#rules.load();
  }

  async #edit(rule?: Rule): Promise<void> {
    if (!(await this.mayDiscardEdits())) return;
    this.#open = rule ? "listed" : "new";
    this.#key.reset(rule && { type: rule.type, channel: rule.channel, tenant: rule.tenant });
    this.#settings.reset(rule);
    await this.updateComplete;
    this.querySelector<HTMLElement>("form input")?.focus();
    await this.#loadStored();
  }

  #close(): void {
    this.#open = undefined;
    this.#settings.reset();
  }

  async #loadStored(): Promise<void> {
    await this.#stored.run(async () => (await read<{ stored: Rule | null }>("rule", this.#name)).stored);
    if (!this.#stored.busy && !this.#stored.error) this.#settings.setStored(this.#stored.value ?? {});
  }

  async #change(action: Action<void> | (() => Promise<Action<void>>)): Promise<void> {
    if (!(await this.#actions.run(action))) return;
    this.#close();
    await this.#rules.load();
  }

  #save(): Promise<void> {
    return this.#change(async () => {
      // A part of its key may have been typed a moment ago.
      await this.#loadStored();
      if (this.#stored.error) throw this.#stored.error;
      const name = nameOf(this.#name);
      const settings = Object.entries(this.#settings.trimmed).filter(([column]) => column in SETTINGS);
      const what = this.#stored.value ? "That rule exists, and gets the settings in the form." : "It is a new rule.";
      const consequence = `${what} It applies to waiting deliveries too.`;
      return {
        method: "POST",
        path: "rules",
        body: { ...this.#name, ...Object.fromEntries(settings) },
        ask: { question: `Save the rule for ${name}?`, consequence, action: "Save", tone: "primary" },
        describe: () => `Saved the rule for ${name}.`,
      };
    });
  }

  #delete(): Promise<void> {
    const name = nameOf(this.#name);
    return this.#change({
      method: "DELETE",
      path: "rules",
      body: this.#name,
      ask: {
        question: `Delete the rule for ${name}?`,
        consequence: "The wider rules take its place.",
        action: "Delete",
      },
      describe: () => `Deleted the rule for ${name}.`,
    });
  }

  #renderForm(): unknown {
    const isNew = this.#open === "new";
    const control = ([name, { label, choices, example, type }]: [string, RuleSetting]) =>
      choices
        ? this.#settings.choice(label, name, { "": INHERITED, ...choices })
        : this.#settings.field(label, name, { type, placeholder: `e.g. ${example}` });
    const key = ["Type", "Channel", "Tenant"].map((label) =>
      this.#key.field(label, label.toLowerCase(), { placeholder: "* for any" }),
    );
    const onInput = ({ target }: Event): unknown =>
      (target as HTMLInputElement).name in this.#name && this.#loadStored();
    const remove = html`<button type="button" class="destructive end" @click=${this.#delete}>Delete rule</button>`;
    const form = html`${failure(this.#stored.error)}<form class="fields many" @input=${onInput} @submit=${onSubmit(() => this.#save())}>
      ${isNew ? key : nothing} ${Object.entries(SETTINGS).map(control)}
      <div class="line">
        <button class="primary" ?disabled=${this.#actions.busy}>Save rule</button>
        <button type="button" @click=${async () => (await this.mayDiscardEdits()) && this.#close()}>Close</button>
        ${this.#stored.value ? remove : nothing}
      </div>
    </form>`;
    const title = isNew && !this.#stored.value ? "A new rule" : `The rule for ${nameOf(this.#name)}`;
    const hint = html`<span class="muted">What is blank is inherited from the wider rule. A higher priority goes first.</span>`;
    return card(title, form, hint);
  }

  override render(): TemplateResult {
    const named = (name: string) =>
      name === "*" ? html`<span class="muted">Any</span>` : html`<strong>${name}</strong>`;
    const list = this.#rules.render(
      "No rules. A notification goes to the inbox, and to the channels in its via.",
      (rules) =>
        table(rules, {
          Type: ({ type, tenant }) => html`${named(type)} ${tenantBadge(tenant)}`,
          Channel: ({ channel }) => named(channel),
          Priority: ({ priority }) => priority ?? "–",
          Settings: renderSettings,
          Change: (rule) =>
            rule.from_code
              ? html`<span class="muted whole">In the app's code</span>`
              : html`<button class="small whole" aria-label="Edit ${nameOf(rule)}" @click=${() => this.#edit(rule)}>Edit</button>`,
        }),
    );
    const add = html`<button class="small" @click=${() => this.#edit()}>New rule</button>`;
    return html`${this.#actions.render()} ${this.#open ? this.#renderForm() : nothing} ${card("All rules", list, add)}`;
  }
}
