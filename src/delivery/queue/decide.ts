// Decide: what to do with a delivery, from its facts alone. The numbers are those of the table of rules in docs/reference/delivery.md.
import { dig } from "../../messages/json.ts";
import { placeOf } from "./addresses.ts";
import type { Delivery, Route, Row, Shared, Unloaded } from "./facts.ts";
import {
  ADDRESS_DISABLED,
  cancel,
  type Decision,
  fail,
  LOAD_ALONE,
  PUT_BACK,
  type Settlement,
  type Step,
  skip,
  stepForProblem,
} from "./steps.ts";

const MAX_ADDRESSES = 100;
const LONGEST_SILENCE_MS = 3 * 24 * 3_600_000;
/** The keys of digests that a recipient chose start with this. `never` is for what was gathered when a digest was turned off. */
const OWN_DIGEST = "pgbell.";

const GONE = {
  deleted: cancel("deleted", "The notification was deleted, or expired."),
  expired: cancel("deleted", "The notification expired."),
  retracted: cancel("deleted", "Its batch was deleted."),
  reassigned: cancel("reassigned", "The notification now belongs to another recipient."),
};

export interface Situation extends Shared {
  channel: string;
  maxAttempts: number;
  /** The delivery was loaded by itself, with all the memory and time that it can get. */
  isAlone: boolean;
  /** Rows may share a digest only if this is equal for them. Undefined leaves the row to a further digest. */
  audienceOf(row: Row, delivery: Delivery): string | undefined;
}

type Gathering = Extract<Step, { action: "gather" }>;

export function decide(delivery: Delivery | Unloaded, situation: Situation): Decision {
  if (!("rows" in delivery)) return { step: stepWithoutFacts(delivery, situation) };
  const [row] = delivery.rows;
  if (delivery.digestKey !== null || !row) return decideOnDigest(delivery, situation);

  const delayEnd = delivery.recipient && !delivery.isRouted ? row.delayEnd : Number.NEGATIVE_INFINITY;
  const step =
    unsendable(row, delivery, situation) ??
    (delayEnd > situation.now ? ({ action: "wait", reason: "delayed", until: delayEnd } as const) : undefined) ?? // 1
    givenUp(delivery, delayEnd, situation) ?? // 2
    unwanted(row, delivery, situation) ?? // 3 to 5
    (delivery.isRouted ? undefined : gathering(row, delivery)) ?? // 6
    heldForQuiet([row], delivery) ?? // 7
    hookFault(row, situation);
  return step ? { step } : route([row], delivery, situation); // 8 and 9
}

/** A digest takes each of its rows through the same steps. Those that pass, and have the same readers, share a message. */
function decideOnDigest(digest: Delivery, situation: Situation): Decision {
  const ended = givenUp(digest, Number.NEGATIVE_INFINITY, situation);
  if (ended) return { step: ended };
  const isCutShort = digest.rows.length < digest.rowCount;
  const isRechecked = digest.claimed.recheck && digest.claimed.reason === "collecting" && !digest.isRouted;
  const leaving: NonNullable<Decision["leaving"]> = [];
  const kept: Row[] = [];
  let closesAt = Number.POSITIVE_INFINITY;
  for (const row of digest.rows) {
    const step = unsendable(row, digest, situation) ?? unwanted(row, digest, situation) ?? hookFault(row, situation);
    const home = gathering(row, digest) ?? {
      action: "gather",
      key: `${OWN_DIGEST}never`,
      closesAt: situation.now,
      keepsQuietHours: row.keepsQuietHours,
    };
    if (step === LOAD_ALONE || (!situation.isAlone && isCutShort)) return { step: LOAD_ALONE };
    // The hooks ran out of time before this row, which is left for a further digest.
    if (step === PUT_BACK && situation.isAlone) continue;
    if (step === PUT_BACK) return { step: kept.length > 0 ? LOAD_ALONE : PUT_BACK };
    if (step || row.options !== null) leaving.push({ row, step: step ?? PUT_BACK });
    else if (isRechecked && home.key !== digest.digestKey) leaving.push({ row, step: home });
    else {
      kept.push(row);
      closesAt = Math.min(closesAt, home.closesAt);
    }
  }
  if (kept.length === 0)
    return { leaving, step: skip("digest_empty", "None of its notifications was still wanted in it.") };
  if (isRechecked && closesAt > situation.now)
    return { leaving, step: { action: "wait", reason: "collecting", until: closesAt } };
  const held = heldForQuiet(kept, digest);
  if (held) return { leaving, step: held };

  const [rows = [], ...others] = partsOf(kept, digest, situation);
  const { step, routing = { addresses: [] } } = route(rows, digest, situation);
  const isWhole = digest.isRouted && !isCutShort && rows.length + leaving.length === digest.rows.length;
  const parts = [[...rows, ...leaving.map(({ row }) => row)], ...others].map((part) => part.map(({ id }) => id));
  return { leaving, step, routing: isWhole ? undefined : { ...routing, parts } };
}

function stepWithoutFacts({ problem, error }: Unloaded, { isAlone }: Situation): Settlement {
  if (problem) return stepForProblem(problem, isAlone);
  return error ? { action: "retry", reason: "rule_failed", detail: `Applying the rules failed: ${error}` } : PUT_BACK;
}

function unsendable(
  row: Row,
  { recipient, isRouted, tenant }: Delivery,
  { isAlone }: Situation,
): Settlement | undefined {
  if (row.gone) return GONE[row.gone];
  if (row.isHidden) return { action: "hide" };
  if (row.problem) return stepForProblem(row.problem, isAlone);
  // Its facts are those of a tenant or a type that the row has left.
  if (row.tenant !== tenant || row.newType) return { action: "putBack", tenant: row.tenant, type: row.newType };
  const lostItsRule = recipient && !isRouted && row.isByDefault && !row.sentByDefault;
  return lostItsRule
    ? cancel("via_changed", "The rule no longer sends this type on this channel by default.")
    : undefined;
}

function givenUp(
  { claimed, failures, silentSince }: Delivery,
  delayEnd: number,
  situation: Situation,
): Settlement | undefined {
  if (Math.max(claimed.runAt, delayEnd) < situation.oldestAllowed)
    return skip("too_old", "It was overdue by more than the maximum age.");
  if (claimed.reason === "lease_expired" && failures >= situation.maxAttempts)
    return fail("attempts_exhausted", claimed.detail ?? "");
  const isAbandoned = silentSince !== null && situation.now - silentSince > LONGEST_SILENCE_MS;
  return isAbandoned ? fail("address_silent", "The address has not answered for three days.") : undefined;
}

function unwanted(row: Row, { recipient }: Delivery, situation: Situation): Settlement | undefined {
  if (recipient && !row.isWanted) {
    const byRule = "The rule has this type off by default on this channel, and the recipient has not turned it on.";
    return skip("muted", row.isChosen ? "The recipient has this type turned off on this channel." : byRule);
  }
  if (recipient && row.skipIf && row.isRead) return skip("read", "The recipient had read it by then.");
  if (recipient && row.skipIf === "seen" && row.isSeen) return skip("seen", "The recipient had seen it by then.");
  if (!row.answers) return PUT_BACK;
  if (row.answers.isDeclined) return skip("hook_declined", "should_deliver answered false.");
  if (row.dataFault) return fail("render_failed", row.dataFault);
  // Only `route_for` has no say in the steps that follow.
  return row.answers.failed === "route_for" ? undefined : hookFault(row, situation);
}

function hookFault(row: Row, { isAlone }: Situation): Settlement | undefined {
  const { failed, error, isLate } = row.answers ?? {};
  // An address of the send's own stands in for what `route_for` would give.
  if (!failed || (failed === "route_for" && dig(row.options, "address"))) return undefined;
  if (isLate && !isAlone) return LOAD_ALONE;
  return {
    action: "retry",
    reason: "hook_failed",
    detail: isLate ? `${failed} took too long, and was cancelled.` : `${failed} failed: ${error}`,
  };
}

/** The recipient's own choice goes before the rule's digest. A send with options of its own would lose them in one. */
function gathering(row: Row, { recipient, nextDigests }: Delivery): Gathering | undefined {
  const { digestChoice: choice, digestKey, digestEnd, keepsQuietHours } = row;
  if (!recipient || row.options !== null || choice === "never") return undefined;
  const [key, closesAt] = choice ? [OWN_DIGEST + choice, nextDigests?.[choice]] : [digestKey, digestEnd];
  return key && closesAt ? { action: "gather", key, closesAt, keepsQuietHours } : undefined;
}

/** One row of an exempt type is enough to let a message go. */
function heldForQuiet(rows: readonly Row[], { quietUntil }: Delivery): Settlement | undefined {
  const isHeld = quietUntil !== null && rows.every((row) => row.keepsQuietHours);
  return isHeld ? { action: "wait", reason: "quiet_hours", until: quietUntil } : undefined;
}

const isCapped = ({ recipient, isRouted, digestKey }: Delivery): boolean =>
  recipient !== null && !isRouted && !digestKey?.startsWith(OWN_DIGEST);

/** A digest's rows, in groups that agree on their readers, their cap and whether they may go now. The first may go now. */
function partsOf(rows: readonly Row[], digest: Delivery, situation: Situation): Row[][] {
  const isQuiet = (row: Row): boolean => !digest.isRouted && digest.quietUntil !== null && row.keepsQuietHours;
  const parts = new Map<string, Row[]>();
  for (const row of [...rows].sort((a, b) => Number(isQuiet(a)) - Number(isQuiet(b)))) {
    const audience = situation.audienceOf(row, digest);
    if (audience === undefined && parts.size > 0) break;
    const hooked = row.answers?.routes?.map((one) => JSON.stringify(one)).sort();
    const key = JSON.stringify([audience, row.audience ?? "", hooked, isCapped(digest) && row.cap?.key, isQuiet(row)]);
    parts.set(key, [...(parts.get(key) ?? []), row]);
  }
  return [...parts.values()];
}

/** The `address` of the template for this type, as Liquid. It stands in for the address until the message is rendered. */
export function templateAddress(type: string, { templates }: Shared): unknown {
  return templates.find((one) => one.channel !== "inbox" && (one.type === type || one.type === "*"))?.options?.address;
}

/** Every address that the message could go to, each place once. One that is disabled under any spelling is so under all. */
function routesOf(newest: Row, delivery: Delivery, situation: Situation): Route[] {
  const only = delivery.recipient
    ? dig(newest.options, "address") || newest.address || templateAddress(newest.type, situation)
    : delivery.address;
  if (only) return [{ address: String(only), options: {} }];
  const all = [...delivery.routes, ...(newest.answers?.routes ?? [])];
  if (all.length < 2) return all;
  const byPlace = new Map<string, Route>();
  for (const one of all) {
    const place = placeOf(situation.channel, one.address);
    if (one.isDisabled || !byPlace.has(place)) byPlace.set(place, one);
  }
  return [...byPlace.values()];
}

/** The usable routes of a delivery that has had an address: that one if it is still there, or else one that no sibling has. */
function routesOfRetry(usable: Route[], delivery: Delivery, channel: string): Route[] {
  const { address, lastOutcome, siblingAddresses } = delivery;
  const own = usable.find((one) => address !== null && placeOf(channel, one.address) === placeOf(channel, address));
  if (own) return [own];
  if (lastOutcome === "moved" && address !== null) return [{ options: {}, ...usable[0], address }];
  const taken = new Set(siblingAddresses?.map((other) => placeOf(channel, other)));
  return usable.filter((one) => !taken.has(placeOf(channel, one.address))).slice(0, 1);
}

function route(rows: Row[], delivery: Delivery, situation: Situation): Decision {
  const newest = rows.at(-1) as Row;
  const known = routesOf(newest, delivery, situation);
  const usable = known.filter(({ isDisabled }) => !isDisabled).slice(0, MAX_ADDRESSES);
  const routes = delivery.isRouted ? routesOfRetry(usable, delivery, situation.channel) : usable;
  const [first] = routes;
  if (!first) {
    return {
      step:
        known.length > usable.length
          ? ADDRESS_DISABLED
          : skip("no_address", "The recipient has no address on this channel."),
    };
  }
  const inside = first.mayGet ? rows.filter(({ id }) => first.mayGet?.includes(id)) : rows;
  const step: Step = first.problem
    ? stepForProblem(first.problem, situation.isAlone)
    : inside.length > 0
      ? { action: "send", route: first, rows: inside }
      : skip("outside_scope", "The device was registered for another scope.");
  const cap = (isCapped(delivery) && newest.cap) || undefined;
  const concernsOthers = !delivery.isRouted && (cap || routes.length > 1 || delivery.digestKey !== null);
  return { step, routing: concernsOthers ? { addresses: routes.map(({ address }) => address), cap } : undefined };
}
