import type { TemplateResult } from "lit/html.js";
import { toPgbellError } from "../errors.ts";
import type { Context } from "./context.ts";
import type { PreferencesPane } from "./preferences/pane.ts";
import { chip, notice, skeleton } from "./states.ts";

const loadCode = (): Promise<typeof import("./preferences/pane.ts")> => import("./preferences/pane.ts");

/** Fetches the preferences pane's code when it is first opened, or at once for `push`, and its data at every opening. */
export class PreferencesLoader {
  readonly #context: Context;
  #pane?: PreferencesPane;
  #failed = false;

  constructor(context: Context) {
    this.#context = context;
    if (context.has("push")) loadCode().then((code) => code.keepPushesWithUser(context), console.warn);
  }

  load = async (): Promise<void> => {
    const { emit, update } = this.#context;
    this.#failed = false;
    update();
    try {
      const { PreferencesPane } = await loadCode();
      this.#pane ??= new PreferencesPane(this.#context);
      await this.#pane.load();
    } catch (cause) {
      this.#failed = true;
      emit("error", toPgbellError(cause));
    }
    update();
  };

  render(): TemplateResult {
    const texts = this.#context.texts();
    if (this.#failed) return notice("error", "alert", texts.loadFailed, chip(texts.retry, this.load));
    return this.#pane?.render() ?? skeleton(texts, 3);
  }
}
