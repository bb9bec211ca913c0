import { randomUUID } from "node:crypto";
import type { PusherSettings } from "../../config/pusher.ts";
import { runInHalves } from "../../db/halves.ts";
import { isFaultOfData } from "../../feed/isolation.ts";
import { toPgbellError } from "../../http/errors.ts";
import type { Runtime } from "../../runtime/runtime.ts";
import { codeOf, messageOf, PgbellError } from "../../shared/errors.ts";
import { pause } from "../../shared/timers.ts";
import type { Registry, Report } from "./registry.ts";

const RENEWALS_PER_LEASE = 10;
/** After an outage of the database every lease has run out. The other nodes get this long to put their members back. */
const GRACE_RENEWALS = 3;
/** A node without subscribers renews less often, since its lease only shows which app is running. */
const IDLE_RENEWALS_PER_LEASE = 2;
const CONFLICT = "PB409";
const RETRY_MS = 250;

/** Keeps the database told of this node's memberships, under a lease, and clears those of nodes that have died. */
export class MembershipReporter {
  /** Where the log carries this node's receipts. */
  readonly receiptKind = `channel-receipts:${randomUUID()}`;
  /** Set while another app holds the database. The node then serves no channel. */
  conflict: PgbellError | undefined;
  readonly #runtime: Runtime;
  readonly #settings: PusherSettings;
  readonly #registry: Registry;
  readonly #onWritten: () => void;
  readonly #renewalMs: number;
  #lease = { id: randomUUID(), isNew: true };
  /** Cleared only once the new lease holds every membership, so that members who stayed neither leave nor join. */
  readonly #oldLeases: string[] = [];
  #nextRenewalAt = 0;
  #nextClearingAt = 0;
  #hasLeasesToClear = false;
  /** What `webhooks` means in sql/functions/pusher/memberships.sql. */
  readonly #wanted: string[];

  constructor(runtime: Runtime, settings: PusherSettings, registry: Registry, onWritten: () => void) {
    this.#runtime = runtime;
    this.#settings = settings;
    this.#registry = registry;
    this.#onWritten = onWritten;
    this.#wanted = [...settings.webhookEvents, ...(settings.sendsSubscriptionCount ? ["subscription_count"] : [])];
    this.#renewalMs = (settings.presenceTimeoutSeconds * 1000) / RENEWALS_PER_LEASE;
  }

  /** Takes the first lease, which fails if another app is running on the database. */
  async start(): Promise<void> {
    await this.#report(this.#registry.takeReport(0));
  }

  /** For when some node's lease has run out. This node first renews its own, to learn whether it was cut off too. */
  clearExpired(): void {
    this.#hasLeasesToClear = true;
    this.#nextRenewalAt = 0;
    this.#registry.changed.ring();
  }

  /** Resolves when the node stops, after it has given up its memberships. */
  async run(): Promise<void> {
    const { stopping, log } = this.#runtime;
    const { changed } = this.#registry;
    stopping.addEventListener("abort", () => changed.ring());
    let failing = false;
    let logged: unknown;
    while (!stopping.aborted) {
      try {
        if (!(await this.#step())) await changed.wait(Math.max(this.#nextRenewalAt - performance.now(), 0));
        failing = false;
      } catch (error) {
        if (this.conflict) for (const subscriber of this.#registry.subscribers) subscriber.end("app_conflict");
        if (!failing || (error === this.conflict && error !== logged))
          log.warn({ err: error }, "Reporting subscribers failed, and will be tried again");
        failing = true;
        logged = error;
        await pause(RETRY_MS, stopping);
      }
    }
    try {
      for (const lease of [...this.#oldLeases, this.#lease.id]) while (await this.#clear(lease));
    } catch (error) {
      log.warn({ err: error }, "This node's members stay until its lease runs out");
    }
  }

  /** Reports every membership anew, for when the database may have lost or dropped some. */
  startOver(): void {
    this.#oldLeases.push(this.#lease.id);
    this.#lease = { id: randomUUID(), isNew: true };
    this.#nextRenewalAt = 0;
    this.#nextClearingAt = performance.now() + GRACE_RENEWALS * this.#renewalMs;
    this.#registry.reportEverything();
    this.#registry.changed.ring();
  }

  /** Answers whether there is more to do at once. */
  async #step(): Promise<boolean> {
    const registry = this.#registry;
    if (!registry.isReported || performance.now() >= this.#nextRenewalAt) await this.#report(registry.takeReport());
    const [oldLease] = this.#oldLeases;
    if (oldLease !== undefined) {
      if (!this.#lease.isNew && registry.hasReportedEverything && !(await this.#clear(oldLease)))
        this.#oldLeases.shift();
      return true;
    }
    if (!this.#hasLeasesToClear || performance.now() < this.#nextClearingAt) return !registry.isReported;
    this.#hasLeasesToClear = await this.#clear(null);
    return this.#hasLeasesToClear || !registry.isReported;
  }

  async #report(report: Report): Promise<void> {
    const { presenceTimeoutSeconds, app } = this.#settings;
    const lease = this.#lease;
    const { connections, channels } = this.#registry;
    const renewalMs = channels.size > 0 ? this.#renewalMs : (presenceTimeoutSeconds * 1000) / IDLE_RENEWALS_PER_LEASE;
    const startedAt = performance.now();
    try {
      const [{ held }] = await this.#runtime.db.feedSql<[{ held: boolean }]>`
        select pgbell.report_memberships(${lease.id}::uuid, ${lease.isNew}, ${report.version}::bigint,
          make_interval(secs => ${presenceTimeoutSeconds}), ${JSON.stringify(report.channels)}::text::jsonb,
          ${this.receiptKind}, ${this.#wanted}::text[], ${app.id}, ${connections}) as held`;
      this.conflict = undefined;
      lease.isNew = false;
      if (lease !== this.#lease) return;
      this.#nextRenewalAt = startedAt + renewalMs;
      if (!held) this.startOver();
      else if (report.channels.length > 0) this.#onWritten();
    } catch (error) {
      this.#registry.reportAgain(report);
      if (codeOf(error) === CONFLICT) {
        this.conflict ??= toPgbellError(error);
        throw this.conflict;
      }
      if (!isFaultOfData(error) || (await this.#refuseUnstorable(report)) === 0) throw error;
    }
  }

  /** A character that the database's encoding lacks fails the whole report. Answers how many memberships had one. */
  async #refuseUnstorable({ channels }: Report): Promise<number> {
    let refused = 0;
    const memberships = channels.flatMap(({ channel, memberships }) =>
      memberships.map((membership) => ({ channel, membership })),
    );
    await runInHalves(memberships, {
      run: async (some) => {
        await this.#runtime.db.feedSql`select jsonb_typeof(${JSON.stringify(some)}::text::jsonb)`;
      },
      setAside: ({ channel, membership }, cause) => {
        const message = `The database cannot store this member: ${messageOf(cause)}.`;
        const hint = "Use only characters that the database's encoding has.";
        this.#registry.refuse(channel, membership, new PgbellError("member_invalid", message, { hint, cause }));
        refused++;
      },
      mayBlameItem: isFaultOfData,
    });
    return refused;
  }

  async #clear(lease: string | null): Promise<boolean> {
    const [{ more }] = await this.#runtime.db.feedSql<[{ more: boolean }]>`
      select pgbell.clear_memberships(${lease}::uuid, ${this.#wanted}::text[]) as more`;
    if (more || lease !== null) this.#onWritten();
    return more;
  }
}
