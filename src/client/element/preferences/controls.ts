import type { TemplateResult } from "lit/html.js";
import type { Context } from "../context.ts";
import { PANE_TEXTS, type PaneTexts } from "./texts.ts";

type OnChange<T> = (value: T) => void;

/** The pane's form controls and words. */
export class Controls {
  readonly context: Context;

  constructor(context: Context) {
    this.context = context;
  }

  get texts(): PaneTexts & { all: string } {
    return { ...PANE_TEXTS, ...this.context.texts() };
  }

  bareSwitch(label: string, on: boolean, onChange: OnChange<boolean>, locked = false): TemplateResult {
    const { html, live } = this.context.shared;
    return html`<input type="checkbox" role="switch" part="switch" aria-label=${label} .checked=${live(on)} ?disabled=${locked} @change=${() => onChange(!on)} />`;
  }

  switch(label: string, on: boolean, onChange: OnChange<boolean>, locked = false): TemplateResult {
    return this.#labelled(label, this.bareSwitch(label, on, onChange, locked));
  }

  /** A half-typed time has no value and is not reported. When the field loses the focus, it shows `time` again. */
  time(label: string, time: string, onChange: OnChange<string>): TemplateResult {
    const { html, live } = this.context.shared;
    const listener = (event: Event): void => {
      const { value } = event.target as HTMLInputElement;
      if (value) onChange(value);
    };
    return this.#labelled(
      label,
      html`<input type="time" required .value=${live(time)} @change=${listener} @blur=${this.context.update} />`,
    );
  }

  /** `options` are pairs of a value and its words. */
  select(
    label: string,
    options: (readonly [string, string])[],
    chosen: string,
    onChange: OnChange<string>,
  ): TemplateResult {
    const { html, live } = this.context.shared;
    const items = options.map(
      ([value, text]) => html`<option value=${value} .selected=${live(value === chosen)}>${text}</option>`,
    );
    const listener = (event: Event): void => onChange((event.target as HTMLSelectElement).value);
    return this.#labelled(label, html`<select @change=${listener}>${items}</select>`);
  }

  #labelled(label: string, control: TemplateResult): TemplateResult {
    const { html } = this.context.shared;
    return html`<label class="setting"><span>${label}</span>${control}</label>`;
  }
}
