import { html, nothing, svg, type TemplateResult } from "lit";
import { codeOf } from "../../shared/errors.ts";
import { read, SIGNED_OUT, write } from "./api.ts";
import { BatchesView } from "./pages/batches.ts";
import { CampaignView } from "./pages/campaign.ts";
import { ChannelsView } from "./pages/channels.ts";
import { DeliveriesView } from "./pages/deliveries.ts";
import { HealthView } from "./pages/health.ts";
import { RecipientsView } from "./pages/recipients.ts";
import { RulesView } from "./pages/rules.ts";
import { SendView } from "./pages/send.ts";
import { TailView } from "./pages/tail.ts";
import { TemplatesView } from "./pages/templates.ts";
import { failure, href, onSubmit } from "./parts.ts";
import { Remote, View } from "./view.ts";

const BELL = "M5 17h14l-2-3v-4a5 5 0 0 0-10 0v4zM10 20.5h4";
// biome-ignore format: one page a line
const PAGES = [
  { name: "health", title: "Health", lead: "What needs attention, and all nodes over the last ten minutes.", view: HealthView, icon: "M3 12h4l3-7 4 14 3-7h4" },
  { name: "tail", title: "Live tail", lead: "Notifications and channel events, as they commit.", view: TailView, icon: "M4 6h16M4 12h11M4 18h6" },
  { name: "channels", title: "Channels", lead: "Who is subscribed right now, on any node.", view: ChannelsView, icon: "M10 4 8 20M16 4l-2 16M5 9h15M4 15h15" },
  { name: "recipients", title: "Recipients", lead: "What someone got, and why not.", view: RecipientsView, icon: "M12 4a4 4 0 1 0 .01 0M5 20c1-6 13-6 14 0" },
  { name: "batches", title: "Batches", lead: "How each campaign did, in the inbox and on each side channel.", view: BatchesView, icon: "M4 5h16l-6 8v6l-4-2v-4z" },
  { name: "campaign", title: "New campaign", lead: "One message to a topic or a list. You see the count and a preview first.", view: CampaignView, icon: "M4 10v4h4l9 5V5l-9 5zM8 14l1 6M20 10v4" },
  { name: "deliveries", title: "Dead letters", lead: "Deliveries that failed for good, and any others.", view: DeliveriesView, icon: "M12 4 3 20h18zM12 10v4M12 17v.1" },
  { name: "send", title: "Send", lead: "Try it out. These are real, and reach whoever they name.", view: SendView, icon: "m4 5 17 7-17 7 3-7zM7 12h6" },
  { name: "templates", title: "Templates", lead: "What each channel says. The preview follows as you type.", view: TemplatesView, icon: "M4 5h16v14H4zM4 10h16M10 10v9" },
  { name: "rules", title: "Rules", lead: "How each type is sent. A setting comes from the most specific rule that has it.", view: RulesView, icon: "M4 8h16M4 16h16M9 5v6M15 13v6" },
] as const;

for (const { name, view } of PAGES) customElements.define(`console-${name}`, view);

const icon = (path: string): TemplateResult =>
  html`<svg class="icon" viewBox="0 0 24 24" aria-hidden="true">${svg`<path d=${path} />`}</svg>`;

/** Signing in and out, and the way between the pages. */
export class Shell extends View {
  readonly #session = new Remote<void>(this);
  /** Undefined until the node has said. */
  #signedIn: boolean | undefined;
  #page: (typeof PAGES)[number] = PAGES[0];
  #view: View | undefined;
  /** The last view of each page. One with unsaved edits outlasts a visit elsewhere, and a session that ends. */
  readonly #visited = new Map<string, View>();

  override firstUpdated(): void {
    window.addEventListener(SIGNED_OUT, () => this.#show(false));
    window.addEventListener("hashchange", () => this.#navigate());
    window.addEventListener("beforeunload", (event) => {
      if ([...this.#visited.values()].some((view) => view.hasUnsavedEdits)) event.preventDefault();
    });
    void this.#session.run(async () => {
      const error = await read("session").catch((cause: unknown) => cause);
      this.#show(!error);
      if (error && codeOf(error) !== "signed_out") throw error;
    });
  }

  /** The focused control is removed with the old view. If it was a filter's, its successor gets the focus; otherwise the heading does. */
  async #navigate(): Promise<void> {
    const [page, control] = [this.#page, document.activeElement?.closest(".filters [name]")?.getAttribute("name")];
    this.#show(this.#signedIn);
    await this.updateComplete;
    await this.#view?.updateComplete;
    if (document.activeElement !== document.body) return;
    this.querySelector<HTMLElement>(control && page === this.#page ? `[name="${control}"]` : "h1")?.focus();
  }

  #show(signedIn: boolean | undefined): void {
    const [, name, search] = /^#\/(\w*)(.*)/s.exec(location.hash) ?? [];
    this.#signedIn = signedIn;
    this.#page = PAGES.find((page) => page.name === name) ?? PAGES[0];
    const query = Object.fromEntries(new URLSearchParams(search));
    const last = this.#visited.get(this.#page.name);
    const view = last?.hasUnsavedEdits ? last : Object.assign(new this.#page.view(), { query });
    this.#visited.set(this.#page.name, view);
    this.#view = signedIn ? view : undefined;
    document.title = `${signedIn ? this.#page.title : "Sign in"} · pgbell`;
    this.requestUpdate();
  }

  #changeSession(method: "POST" | "DELETE", body?: object): Promise<void> {
    return this.#session.run(async () => {
      await write(method, "session", body);
      if (method === "DELETE") this.#visited.clear();
      this.#show(method === "POST");
    });
  }

  #renderSignIn(): TemplateResult {
    return html`<main class="sign-in">
      <form class="card" @submit=${onSubmit((form) => this.#changeSession("POST", { key: new FormData(form).get("key") }))}>
        <h1 class="brand">${icon(BELL)} pgbell <span>console</span></h1>
        <label><span>API key</span><input name="key" type="password" autocomplete="current-password" required autofocus /></label>
        ${failure(this.#session.error)}
        <button class="primary" ?disabled=${this.#session.busy}>Sign in</button>
      </form>
    </main>`;
  }

  override render(): unknown {
    if (this.#signedIn === undefined) return nothing;
    if (!this.#signedIn) return this.#renderSignIn();
    const link = (page: (typeof PAGES)[number]) =>
      html`<a href=${href(page.name)} aria-current=${page === this.#page ? "page" : nothing}>${icon(page.icon)}${page.title}</a>`;
    return html`<div class="shell">
      <header class="side">
        <p class="brand">${icon(BELL)} pgbell <span>console</span></p>
        <nav aria-label="Pages">${PAGES.map(link)}</nav>
        <button @click=${() => this.#changeSession("DELETE")}>Sign out</button>
      </header>
      <main>
        <h1 tabindex="-1">${this.#page.title}</h1>
        <p class="lead">${this.#page.lead}</p>
        ${failure(this.#session.error)} ${this.#view}
      </main>
    </div>`;
  }
}
