// What can be done with a claimed delivery.
import type { Cap, Problem, Route, Row } from "./facts.ts";

export type Step =
  | { action: "send"; route: Route; rows: Row[] }
  | { action: "gather"; key: string; closesAt: number; keepsQuietHours: boolean }
  | Settlement;

/** A step that only needs recording. */
export type Settlement =
  | { action: "end"; state: "skipped" | "cancelled" | "failed"; reason: string; detail: string }
  | { action: "wait"; reason: string; detail?: string; until: number }
  /** It waits for its row to be shown. */
  | { action: "hide" }
  /** It spends an attempt. */
  | { action: "retry"; reason: string; detail: string }
  /** It returns to its place in the queue, as if it had not been claimed. */
  | { action: "putBack"; large?: boolean; tenant?: string | null; type?: string | null };

/** What all nodes must agree on before the step is taken. */
export interface Routing {
  /** The delivery gets the first, and a sibling each of the others. */
  addresses: string[];
  /** If it has no place under this, it is skipped. */
  cap?: Cap;
  /** For a digest, the ids of the rows that stay, and then of each group that must go in a message of its own. */
  parts?: string[][];
}

export interface Decision {
  step: Step;
  routing?: Routing;
  /** The rows that leave a digest. */
  leaving?: { row: Row; step: Exclude<Step, { action: "send" }> }[];
}

export const PUT_BACK: Settlement = { action: "putBack" };
/** To be loaded again by itself, with more memory and more time. */
export const LOAD_ALONE: Settlement = { action: "putBack", large: true };

export const skip = (reason: string, detail: string): Settlement => ({
  action: "end",
  state: "skipped",
  reason,
  detail,
});
export const cancel = (reason: string, detail: string): Settlement => ({
  action: "end",
  state: "cancelled",
  reason,
  detail,
});
export const fail = (reason: string, detail: string): Settlement => ({
  action: "end",
  state: "failed",
  reason,
  detail,
});

export const ADDRESS_DISABLED = skip(
  "address_disabled",
  "The address is disabled; pgbell.routes or pgbell.blocks says why.",
);

export function stepForProblem(problem: Problem, isAlone: boolean): Settlement {
  if (problem === "unprintable") {
    return fail(
      problem,
      "Its row, recipient or address is nested too deeply, or has bytes that have no form in UTF-8.",
    );
  }
  return isAlone
    ? fail(problem, "Its row is over 16 MiB, or its options are that large or have over 100,000 values.")
    : LOAD_ALONE;
}
