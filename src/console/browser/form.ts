import type { ReactiveControllerHost, TemplateResult } from "lit";
import { choice, type FieldOptions, type FormValues, field } from "./parts.ts";

/**
 * The one source of what a form shows and submits: the stored values, with the operator's edits on top. A field that
 * was not edited follows what is stored, so saving changes nothing that the form did not show.
 */
export class Form {
  readonly #host: ReactiveControllerHost;
  #stored: FormValues;
  #edits: FormValues = {};

  constructor(host: ReactiveControllerHost, stored: FormValues = {}) {
    this.#host = host;
    this.#stored = stored;
  }

  /** Blank values are left out. */
  get values(): FormValues {
    return Object.fromEntries(Object.entries(this.#shown).filter(([, value]) => value.trim()));
  }

  /** The same, trimmed: for names and numbers. */
  get trimmed(): FormValues {
    return Object.fromEntries(Object.entries(this.values).map(([name, value]) => [name, value.trim()]));
  }

  get isEdited(): boolean {
    return Object.entries(this.#edits).some(([name, value]) => value !== (this.#stored[name] ?? ""));
  }

  get #shown(): FormValues {
    return { ...this.#stored, ...this.#edits };
  }

  /** Null and undefined show as blank. */
  setStored(stored: Readonly<Record<string, unknown>>): void {
    this.#stored = Object.fromEntries(Object.entries(stored).map(([name, value]) => [name, `${value ?? ""}`]));
    this.#host.requestUpdate();
  }

  /** Shows `stored`, and drops the edits. */
  reset(stored: Readonly<Record<string, unknown>> = {}): void {
    this.#edits = {};
    this.setStored(stored);
  }

  field(label: string, name: string, options: Omit<FieldOptions, "value"> = {}): TemplateResult {
    return field(label, name, { ...options, value: this.#shown[name], onInput: this.#onInput });
  }

  choice(label: string, name: string, options: Readonly<Record<string, string>>): TemplateResult {
    return choice(label, name, this.#shown[name] ?? "", options, this.#onInput);
  }

  readonly #onInput = ({ target }: Event): void => {
    const { name, value } = target as HTMLInputElement;
    this.#edits = { ...this.#edits, [name]: value };
    this.#host.requestUpdate();
  };
}
