import type { Context } from "../context.ts";
import type { Controls } from "./controls.ts";
import { canPush, deviceAt, findSubscription, inTurn, pushError, subscribe } from "./push-subscription.ts";

/** Web Push for this browser. It is offered only where both the browser and the node can do it. */
export class PushSwitch {
  readonly #context: Context;
  readonly #controls: Controls;
  readonly #attempt: (action: Promise<void>) => void;
  #key?: string | null;
  #on = false;
  #busy = false;

  constructor(controls: Controls, attempt: (action: Promise<void>) => void) {
    this.#context = controls.context;
    this.#controls = controls;
    this.#attempt = attempt;
  }

  async load(): Promise<void> {
    const context = this.#context;
    if (!canPush(context)) return;
    const [{ items, vapid_public_key: key }, subscription] = await inTurn(() =>
      Promise.all([context.client.getDevices(), findSubscription(context)]),
    );
    this.#key = key;
    // The browser's subscription may be that of whoever used it before.
    this.#on = items.some(({ address, disabled }) => !disabled && address === subscription?.endpoint);
  }

  render(): unknown {
    const { html, nothing } = this.#context.shared;
    const { texts } = this.#controls;
    if (!this.#context.has("push")) return nothing;
    const blocked = globalThis.Notification?.permission === "denied";
    const note = html`<p class="note">${this.#key ? texts.pushBlocked : texts.pushUnavailable}</p>`;
    const toggle = (on: boolean): void => (this.#busy ? this.#context.update() : this.#attempt(this.#set(on)));
    const control = this.#key ? this.#controls.switch(texts.push, this.#on, toggle, blocked && !this.#on) : nothing;
    return html`<div class="group" part="push">${control}${blocked || !this.#key ? note : nothing}</div>`;
  }

  async #set(on: boolean): Promise<void> {
    this.#busy = true;
    this.#on = on;
    try {
      if (on) this.#on = await this.#turnOn();
      else await this.#turnOff();
    } catch (cause) {
      this.#on = !on;
      throw pushError(this.#context, cause);
    } finally {
      this.#busy = false;
      this.#context.update();
    }
  }

  async #turnOn(): Promise<boolean> {
    // Browsers ask only in answer to a click, so nothing is awaited before this.
    if ((await Notification.requestPermission()) !== "granted") return false;
    await inTurn(() => subscribe(this.#context, this.#key ?? ""));
    return true;
  }

  async #turnOff(): Promise<void> {
    const subscription = await findSubscription(this.#context);
    if (!subscription) return;
    await this.#context.client.removeDevice(deviceAt(subscription.endpoint));
    await subscription.unsubscribe();
  }
}
