// What a step or an outcome does to a delivery's row, as `pgbell.finish_deliveries` records it.
import type { Outcome } from "../../messages/channel.ts";
import type { Claimed, Lease, Row } from "./facts.ts";
import type { Settlement } from "./steps.ts";

const LONGEST_BACKOFF_MS = 6 * 3_600_000;
/** For a delivery that the account has refused, should its pause not be recorded. */
const ACCOUNT_RETRY_MS = 1000;
const UNDELIVERED = ["no_address", "address_disabled", "outside_scope"];

export type Effect =
  /** For an account, `address` names the provider, if the channel has several. */
  | {
      kind: "pause";
      reason: "account_paused" | "address_paused" | "address_silent";
      address?: string;
      askedMs?: number;
    }
  | { kind: "block"; spellings: string[] }
  | { kind: "move"; from: string };

export interface Change extends Lease {
  state: "queued" | "scheduled" | "sent" | "skipped" | "cancelled" | "failed";
  reason?: string | null;
  detail?: string | null;
  /** When it is next due: at a time, or after a wait. */
  until?: number;
  waitMs?: number;
  /** These two are added. A claim counts an attempt, so a delivery that was not tried gives it back. */
  attempts: number;
  failures?: number;
  /** Adds an entry to the history, with `ms` and `note`. */
  outcome?: Outcome["status"] | "paused";
  ms?: number;
  note?: string;
  address?: string;
  providerId?: string;
  large?: boolean;
  /** These replace its own; a type only if it is not null. */
  tenant?: string | null;
  type?: string | null;
  recheck?: boolean;
  /** The wait is for a setting, and ends if that has changed since the load. */
  isRevocable?: boolean;
  /** The address has answered, and asked for no rest. */
  isAnswered?: boolean;
  /** A fallback may follow, or a muted row may go. */
  leavesSignal?: boolean;
  effect?: Effect;
}

/** What a change needs to know of its delivery. A row of a digest has no `claimed`. */
export interface Subject extends Lease {
  claimed?: Claimed;
  failures: number;
  rows: readonly Row[];
}

/** How an attempt ended. */
export type Result =
  | Exclude<Outcome, { status: "retry" | "dead" }>
  | { status: "dead"; error: string; spellings: string[] }
  | {
      status: "retry";
      error: string;
      retryAfterMs?: number;
      reason: string;
      pause?: Extract<Effect, { kind: "pause" }>;
    }
  /** `code_failed` is for the app's renderer, which unlike a template may do better next time. */
  | { status: "interrupted" | "unrendered" | "code_failed"; error: string };

/** The wait after so many failures in a row: 1 s, tripled each time up to 6 hours, plus up to a quarter at random. */
export function backoffMs(failures: number, random = Math.random()): number {
  return Math.min(1000 * 3 ** (failures - 1), LONGEST_BACKOFF_MS) * (1 + random / 4);
}

type Fate = Omit<Change, "id" | "lease" | "attempts">;

function failure({ failures }: Subject, maxAttempts: number, reason: string, waitMs: number): Fate {
  const isLast = failures + 1 >= maxAttempts;
  return isLast
    ? { failures: 1, state: "failed", reason: "attempts_exhausted" }
    : { failures: 1, state: "queued", reason, waitMs };
}

function changeOf({ id, lease, claimed, rows }: Subject, wasTried: boolean, fate: Fate): Change {
  const hasEnded = fate.state !== "queued" && fate.state !== "scheduled";
  const isUndelivered = fate.state === "failed" || UNDELIVERED.includes(fate.reason ?? "");
  // Without its rows, nobody knows whether a delivery has a fallback.
  const mayFallBack = isUndelivered && (rows.length === 0 || rows.some((row) => row.hasFallback));
  const leavesSignal = (hasEnded && (mayFallBack || rows.some((row) => row.isMuted))) || undefined;
  return Object.assign(fate, { id, lease, attempts: Number(wasTried) - Number(claimed !== undefined), leavesSignal });
}

export function changeForStep(subject: Subject, step: Settlement, maxAttempts: number): Change {
  const { claimed, failures } = subject;
  switch (step.action) {
    case "end":
      return changeOf(subject, false, { state: step.state, reason: step.reason, detail: step.detail });
    case "wait":
      return changeOf(subject, false, {
        state: "queued",
        reason: step.reason,
        detail: step.detail,
        until: step.until,
        isRevocable: true,
      });
    case "hide":
      return changeOf(subject, false, { state: "scheduled", reason: "scheduled", waitMs: 0 });
    case "retry": {
      const fate = failure(subject, maxAttempts, step.reason, backoffMs(failures + 1));
      return changeOf(subject, true, { ...fate, detail: step.detail, outcome: "retry" });
    }
    case "putBack": {
      const { reason, detail, runAt, recheck } = claimed ?? {};
      return changeOf(subject, false, {
        state: "queued",
        reason,
        detail,
        recheck,
        until: runAt,
        waitMs: 0,
        large: step.large,
        tenant: step.tenant,
        type: step.type,
      });
    }
  }
}

export function changeForResult(
  subject: Subject,
  result: Result,
  { address, ms }: { address: string; ms: number },
  maxAttempts: number,
): Change {
  const tried = (fate: Fate): Change => changeOf(subject, true, Object.assign({ address, ms }, fate));
  if (result.status === "sent") {
    return tried({
      state: "sent",
      outcome: "sent",
      providerId: result.providerId,
      note: result.note,
      isAnswered: true,
    });
  }
  const detail = result.error;
  switch (result.status) {
    case "unrendered":
      return tried({ state: "failed", outcome: "failed", reason: "render_failed", detail });
    case "code_failed": {
      const fate = failure(subject, maxAttempts, "render_failed", backoffMs(subject.failures + 1));
      return tried({ ...fate, outcome: "retry", detail });
    }
    case "interrupted":
      return tried({ state: "queued", outcome: "retry", reason: "interrupted", detail, waitMs: 0 });
    case "failed":
      return tried({ state: "failed", outcome: "failed", reason: "refused", detail, isAnswered: true });
    case "dead": {
      const effect: Effect = { kind: "block", spellings: result.spellings };
      return tried({ state: "failed", outcome: "dead", reason: "address_dead", detail, isAnswered: true, effect });
    }
    case "moved": {
      const effect: Effect = { kind: "move", from: address };
      return tried({
        ...failure(subject, maxAttempts, "moved", 0),
        outcome: "moved",
        detail,
        address: result.address,
        effect,
      });
    }
    case "retry": {
      const { pause, reason, retryAfterMs = 0 } = result;
      if (pause?.reason === "account_paused") {
        return changeOf(subject, false, {
          address,
          ms,
          state: "queued",
          outcome: "paused",
          reason,
          detail,
          waitMs: ACCOUNT_RETRY_MS,
          effect: pause,
        });
      }
      const waitMs = Math.max(backoffMs(subject.failures + 1), retryAfterMs);
      return tried({
        ...failure(subject, maxAttempts, reason, waitMs),
        outcome: "retry",
        detail,
        isAnswered: !pause,
        effect: pause,
      });
    }
  }
}
