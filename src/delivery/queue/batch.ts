// Takes claimed deliveries through load and decide, and through what nodes must agree on, to messages that may start.
import { isConflict, isPassingFault } from "../../db/faults.ts";
import { runInHalves } from "../../db/halves.ts";
import { boundedRow } from "../../messages/bounded-row.ts";
import type { Message } from "../../messages/channel.ts";
import { CodeFault, type Definitions } from "../../messages/definitions.ts";
import { redact } from "../../messages/mask.ts";
import { codeOf, messageOf, PgbellError } from "../../shared/errors.ts";
import type { Channels } from "../../side-channels/index.ts";
import type { DeliveryEvent } from "../events.ts";
import { copySpellingsOf, spellingsOf, withoutBlockedCopies } from "./addresses.ts";
import type { Result, Subject } from "./changes.ts";
import type { Composer } from "./composer.ts";
import { consult } from "./consult.ts";
import { decide, type Situation } from "./decide.ts";
import type { Claimed, Delivery, Shared, Unloaded } from "./facts.ts";
import { ADDRESS_DISABLED, type Decision, LOAD_ALONE, PUT_BACK, type Settlement, skip } from "./steps.ts";
import type { QueueStore } from "./store.ts";
import { Waves } from "./waves.ts";

const LOCKED_WAIT_MS = 1000;
const CANCELLED = "57014";

/** A message that may start. */
export interface Prepared {
  subject: Subject;
  delivery: Delivery;
  message: Message;
  event: DeliveryEvent;
  /** The database's time at its load. */
  loadedAt: number;
}

export interface BatchParts {
  channel: string;
  store: QueueStore;
  composer: Composer;
  channels: Channels;
  definitions: Definitions;
  stopping: AbortSignal;
  freeSlots(): number;
  handOn(prepared: Prepared[]): void;
  settle(subject: Subject, step: Settlement): void;
  /** Its message could not be rendered. */
  refuse(subject: Subject, event: DeliveryEvent, result: Result): void;
}

interface Decided extends Decision {
  subject: Subject;
  delivery?: Delivery;
}

export class Batch {
  /** How long the channel should take up no more, because of its rate or because all of it is paused. */
  restMs = 0;
  isChannelPaused = false;
  /** How many of its deliveries made no headway. */
  putBack = 0;
  handedOn = 0;
  readonly #waves: Waves;
  readonly #parts: BatchParts;
  readonly #large: boolean;
  readonly #claimed: readonly Claimed[];
  /** What has been neither settled nor handed on. */
  readonly #open = new Map<string, Subject>();
  #now: number;

  constructor(parts: BatchParts, large: boolean, { claimed, now }: { claimed: readonly Claimed[]; now: number }) {
    this.#parts = parts;
    this.#large = large;
    this.#waves = new Waves(parts.stopping);
    this.#claimed = claimed;
    this.#now = now;
    for (const one of claimed)
      this.#open.set(one.id, { id: one.id, lease: one.lease, claimed: one, failures: 0, rows: [] });
  }

  /** How many of its deliveries are neither settled nor handed on. */
  get unfinished(): number {
    return this.#open.size;
  }

  /** Resolves once only those are left for which the app's code is slow. Call `finish` after it, also if it throws. */
  async prepare(): Promise<void> {
    const { shared, deliveries } = await this.#load();
    if (!shared) return;
    const { definitions } = this.#parts;
    const consulted = deliveries.map(async (one) =>
      "rows" in one && !definitions.isEmpty ? consult(one, shared, this.#parts) : one,
    );
    await this.#waves.run(consulted, (some) => this.#advance(some, shared));
  }

  /** Waits for the slow ones, and puts back every delivery that is then neither settled nor handed on. */
  async finish(): Promise<void> {
    try {
      await this.#waves.ended();
    } finally {
      for (const subject of this.#open.values()) this.#settle(subject, PUT_BACK);
    }
  }

  async #advance(deliveries: readonly (Delivery | Unloaded)[], shared: Shared): Promise<void> {
    const { channel, store, composer } = this.#parts;
    const { maxAttempts } = store.settings;
    const situation = { ...shared, channel, maxAttempts, isAlone: this.#large, audienceOf: () => "" };
    const decided = deliveries.map((delivery) =>
      this.#decide(delivery, Object.assign(situation, { audienceOf: composer.audiences(channel, shared) })),
    );
    const routed = await this.#route(decided);
    const all = [
      ...routed,
      ...decided
        .flatMap(({ leaving = [] }) => leaving)
        .map(({ row, step }) => ({ subject: { ...row, rows: [row] }, step })),
    ];
    await this.#gather(all);
    for (const { subject, step } of all)
      if (step.action !== "send" && step.action !== "gather") this.#settle(subject, step);
    const composing = routed.map((one) => this.#compose(one, shared));
    await this.#waves.run(composing, async (composed) => {
      const prepared = await this.#admit(
        composed.filter((one) => one !== undefined),
        shared,
      );
      for (const { subject } of prepared) this.#open.delete(subject.id);
      this.handedOn += prepared.length;
      this.#parts.handOn(prepared);
    });
  }

  /** Without the templates whose place a renderer takes. */
  #sharedFor<Facts extends Shared>({ rows }: Delivery, shared: Facts): Facts {
    const { channel, definitions } = this.#parts;
    const templates = definitions.templatesFor(
      rows.map(({ type }) => type),
      channel,
      shared.templates,
    );
    return templates === shared.templates ? shared : { ...shared, templates };
  }

  #settle(subject: Subject, step: Settlement): void {
    this.#open.delete(subject.id);
    if (step === PUT_BACK && subject.claimed) this.putBack++;
    this.#parts.settle(subject, step);
  }

  /** If a batch cannot be loaded, each of its deliveries is loaded by itself, which shows the one at fault. */
  async #load(): Promise<{ shared?: Shared; deliveries: (Delivery | Unloaded)[] }> {
    try {
      return await this.#parts.store.load(this.#parts.channel, this.#large, this.#claimed);
    } catch (error) {
      if (isPassingFault(error) && codeOf(error) !== CANCELLED) throw error;
      for (const subject of this.#open.values())
        this.#settle(subject, this.#large ? this.#stepAfter(error) : LOAD_ALONE);
      return { deliveries: [] };
    }
  }

  #decide(delivery: Delivery | Unloaded, shared: Situation): Decided {
    const { definitions } = this.#parts;
    const isLoaded = "rows" in delivery;
    const subject = Object.assign(this.#open.get(delivery.claimed.id) as Subject, {
      failures: delivery.failures ?? 0,
      rows: isLoaded ? delivery.rows : [],
    });
    // Such a row has joined a digest since its claim. The next claim leaves that to a node which has the definition.
    if (subject.rows.some(({ type }) => shared.definedTypes.includes(type) && !definitions.has(type))) {
      return { subject, step: PUT_BACK };
    }
    try {
      const { step, routing, leaving } = decide(delivery, isLoaded ? this.#sharedFor(delivery, shared) : shared);
      return { subject, delivery: isLoaded ? delivery : undefined, step, routing, leaving };
    } catch (error) {
      return { subject, step: this.#stepAfter(error) };
    }
  }

  #stepAfter(error: unknown): Settlement {
    if (!isConflict(error))
      return {
        action: "retry",
        reason: "rule_failed",
        detail: redact(`Applying the rules failed: ${messageOf(error)}`, []),
      };
    return {
      action: "wait",
      reason: "row_locked",
      detail: "Another transaction has locked a row that it needs.",
      until: this.#now + LOCKED_WAIT_MS,
    };
  }

  /** Runs a statement for many deliveries. One that makes it fail, or wait for a lock, is settled, and the others go on. */
  #forEachThatCan<Item extends { subject: Subject }>(
    items: readonly Item[],
    run: (some: readonly Item[]) => Promise<void>,
  ): Promise<void> {
    return runInHalves(items, {
      run,
      mayBlameItem: (error) => isConflict(error) || !isPassingFault(error),
      setAside: ({ subject }, error) => this.#settle(subject, this.#stepAfter(error)),
    });
  }

  /** Answers those whose step can be taken. */
  async #route(decided: readonly Decided[]): Promise<Decided[]> {
    const outcomes = new Map<string, boolean>();
    await this.#forEachThatCan(
      decided.filter(({ routing }) => routing),
      async (some) => {
        const routings = some.map(({ subject: { id, lease }, routing }) => ({ id, lease, addresses: [], ...routing }));
        for (const { id, routed } of await this.#parts.store.route(routings)) outcomes.set(id, routed);
      },
    );
    return decided.flatMap((one) => {
      const routed = one.routing ? outcomes.get(one.subject.id) : true;
      if (routed === undefined) return [];
      const cap = !routed && one.routing?.cap;
      return cap ? { ...one, step: skip("capped", `The cap of ${cap.limit} in ${cap.window} was reached.`) } : one;
    });
  }

  async #gather(all: readonly Decided[]): Promise<void> {
    const joining = all.flatMap(({ subject, step }) => (step.action === "gather" ? { subject, step } : []));
    await this.#forEachThatCan(joining, async (some) => {
      const gatherings = some.map(({ subject: { id, lease }, step }) => ({ id, lease, ...step }));
      for (const id of await this.#parts.store.gather(gatherings)) this.#open.delete(id);
    });
  }

  async #compose({ subject, delivery, step }: Decided, shared: Shared): Promise<Prepared | undefined> {
    if (step.action !== "send" || !delivery) return undefined;
    const { channel, composer, refuse } = this.#parts;
    const { attempts: attempt, recipient } = delivery;
    const event: DeliveryEvent = {
      id: subject.id,
      attempt,
      channel,
      address: step.route.address,
      recipient,
      notifications: [],
    };
    try {
      event.notifications = step.rows.map(({ json }) => boundedRow(json ?? "{}"));
      const message = await composer.compose(event, delivery, step, this.#sharedFor(delivery, shared));
      event.address = message?.address ?? event.address;
      if (message) return { subject, delivery, message, loadedAt: shared.now, event };
      const detail = "Its template is slow, and slow templates have had their share of the node's time.";
      this.#settle(subject, {
        action: "wait",
        reason: "template_slow",
        detail,
        until: shared.now + composer.slowWaitMs + Math.random() * 1000,
      });
    } catch (fault) {
      const error = redact(fault instanceof PgbellError ? `${fault.message} ${fault.hint}` : messageOf(fault), []);
      const status = fault instanceof CodeFault ? "code_failed" : "unrendered";
      if (this.#open.delete(subject.id)) refuse(subject, event, { status, error });
    }
    return undefined;
  }

  /** Only a rendered message knows its address and its provider, so blocks and pauses are looked up after that. */
  async #admit(composed: Prepared[], { hasObstacles }: Shared): Promise<Prepared[]> {
    const { channel, store, channels, freeSlots } = this.#parts;
    if (!hasObstacles && !store.settings.rates?.has(channel)) return composed;
    const admitted: Prepared[] = [];
    await this.#forEachThatCan(composed, async (some) => {
      const applicants = some.map(({ subject: { id, lease }, message }) => ({
        ...{ id, lease, address: message.address, provider: channels.providerOf(message) },
        ...{ spellings: spellingsOf(message), copies: copySpellingsOf(message) },
      }));
      const admission = await store.admit(channel, applicants, Math.max(1, freeSlots()));
      const blocked = new Set(admission.blocked);
      for (const id of admission.paused) this.#open.delete(id);
      for (const [index, one] of some.entries()) {
        if (applicants[index]?.spellings.some((spelling) => blocked.has(spelling)))
          this.#settle(one.subject, ADDRESS_DISABLED);
        else if (this.#open.has(one.subject.id) && admission.allowed-- > 0)
          admitted.push({ ...one, message: withoutBlockedCopies(one.message, blocked) });
      }
      this.restMs = admission.restMs;
      this.isChannelPaused ||= admission.wholeChannel;
    });
    return admitted;
  }
}
