import { html, nothing, type TemplateResult } from "lit/html.js";
import type { Context } from "./context.ts";

const SHOWN_MS = 8000;

interface Message {
  text: string;
  /** Without it, the message is about a failure. */
  undo?(): Promise<void>;
}

/** The panel's foot, where a message moves no row: a failure, an offer to undo, or the state of the connection. */
export class StatusBar {
  readonly #context: Context;
  #message?: Message;
  #timer?: ReturnType<typeof setTimeout>;

  constructor(context: Context) {
    this.#context = context;
  }

  /** Reports the action's failure, and until then makes the `offer`. */
  attempt(action: Promise<void>, offer?: Required<Message>): void {
    const { emit, texts, update } = this.#context;
    if (offer) this.show(offer);
    update();
    action.catch((error) => {
      this.show({ text: texts().actionFailed });
      emit("error", error);
    });
  }

  show(message: Message | undefined): void {
    this.#message = message;
    clearTimeout(this.#timer);
    this.#timer = undefined;
    this.#context.update();
  }

  withdrawOffer(): void {
    if (this.#message?.undo) this.show(undefined);
  }

  /** A message's time starts when it is first drawn, so a failure behind a closed panel waits until that opens. */
  render(hasRows: boolean): TemplateResult {
    const message = this.#message;
    const expire = (): void =>
      this.show(this.#context.root.querySelector(".undo :is(:hover,:focus)") ? message : undefined);
    if (message) this.#timer ??= setTimeout(expire, SHOWN_MS);
    return html`<div class="status" role="status">${this.#banner(hasRows)}</div>`;
  }

  #banner(hasRows: boolean): unknown {
    const texts = this.#context.texts();
    const { connection } = this.#context.client.state;
    const { text, undo } = this.#message ?? {};
    if (undo) {
      const onClick = (): void => {
        this.show(undefined);
        this.attempt(undo());
      };
      return html`<p class="banner undo" part="undo">${text} <button type="button" class="link" part="button" @click=${onClick}>${texts.undo}</button></p>`;
    }
    if (text) return html`<p class="banner failure" part="error" dir="auto">${text}</p>`;
    if (connection === "offline") return html`<p class="banner" part="offline">${texts.offline}</p>`;
    return connection === "unauthorized" && hasRows
      ? html`<p class="banner" part="error">${texts.signedOut}</p>`
      : nothing;
  }
}
