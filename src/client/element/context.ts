import type { PgbellClient } from "../client.ts";
import type { Row } from "../types.ts";
import type { InboxEvents } from "./events.ts";
import type { SHARED } from "./shared-code.ts";
import type { TabDefinition } from "./tab-definitions.ts";
import type { BellTexts } from "./texts.ts";

type Flag = "inline" | "no-toasts" | "sound" | "desktop" | "title-count" | "preferences" | "push";

/** What the parts of the interface share. It lasts as long as one element shows one user. */
export interface Context {
  readonly host: HTMLElement;
  readonly root: ShadowRoot;
  readonly client: PgbellClient<Row>;
  /** Aborts when the interface is taken down. */
  readonly signal: AbortSignal;
  /** The addresses of pictures that did not load. */
  readonly brokenImages: Set<string | undefined>;
  readonly shared: typeof SHARED;
  texts(): BellTexts;
  /** A valid language tag, if the page names one. */
  language(): string | undefined;
  tabs(): readonly TabDefinition[];
  has(flag: Flag): boolean;
  renderRow(row: Row): Node | string | null | undefined;
  /** Draws again before the next event. */
  update(): void;
  /** Draws again shortly: a burst of frames must not cost a drawing each. */
  updateSoon(): void;
  /** Tells the user in the panel if the action fails, and the page by the event `pgbell-error`. */
  attempt(action: Promise<void>): void;
  /** Says whether no listener prevented the default. */
  emit<Name extends keyof InboxEvents>(name: Name, detail: InboxEvents<Row>[Name]): boolean;
}
