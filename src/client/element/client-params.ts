import type { PgbellClient } from "../client.ts";
import type { InboxParams } from "../types.ts";

type Client = Pick<PgbellClient, "params" | "setParams">;

/** Sets the element's scope and language on its client, and hides muted types. The app may share that client, so its own settings are respected. */
export class ClientParams {
  readonly client: Client;
  #replaced?: Pick<InboxParams, "scope">;
  #locale?: string;

  constructor(client: Client) {
    this.client = client;
    client.setParams({ muted: client.params.muted ?? "hide" });
  }

  /** When the element's scope is removed, the client gets its earlier scope back. Clearing it would show every tenant's rows. */
  setScope(scope: InboxParams["scope"]): void {
    const replaced = this.#replaced ?? { scope: this.client.params.scope };
    this.#replaced = scope ? replaced : undefined;
    this.client.setParams(scope ? { scope } : replaced);
  }

  /** A locale that the app has given the client goes first. */
  setLocale(locale: string | undefined): void {
    const present = this.client.params.locale;
    if (present && present !== this.#locale) return;
    this.#locale = locale;
    this.client.setParams({ locale });
  }
}
