import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { backoffMs } from "../../../src/delivery/queue/changes.ts";
import { decide } from "../../../src/delivery/queue/decide.ts";

const NOW = 1_000_000_000;
const LATER = NOW + 1000;
const CAP = { key: "*", limit: 1, window: "1 day" };
const at = (address, more) => ({ address, options: {}, ...more });
const rowOf = (own) => ({
  ...{
    id: "row",
    lease: 1,
    failures: 0,
    type: "t",
    tenant: null,
    json: "{}",
    gone: null,
    problem: null,
    options: null,
    answers: {},
  },
  ...{
    isWanted: true,
    digestChoice: null,
    delayEnd: NOW,
    skipIf: null,
    digestKey: null,
    digestEnd: null,
    keepsQuietHours: true,
    cap: null,
  },
  ...own,
});
const deliveryOf = (rows, { claimed, ...own } = {}) => ({
  ...{
    rows: rows.map(rowOf),
    claimed: { runAt: NOW, ...claimed },
    recipient: { type: "user", id: "1" },
    tenant: null,
    routes: [at("a")],
  },
  ...{
    digestKey: null,
    failures: 0,
    address: null,
    silentSince: null,
    quietUntil: null,
    nextDigests: { daily: LATER },
  },
  ...own,
});
const situation = {
  now: NOW,
  oldestAllowed: NOW - 1000,
  templates: [],
  channel: "mail",
  maxAttempts: 2,
  audienceOf: (row) => row.audience ?? "",
};
const told = ({ step }) => step.reason ?? (step.large ? "alone" : step.action);

describe("one row", () => {
  /** In the order of the rules: what a row and its delivery have, and what that leads to. */
  const RULES = [
    [{ gone: "deleted" }, {}, "deleted"],
    [{ isHidden: true }, {}, "hide"],
    [{ problem: "too_large" }, {}, "alone"],
    [{ tenant: "7" }, {}, "putBack"],
    [{ isByDefault: true }, {}, "via_changed"],
    [{ delayEnd: LATER }, {}, "delayed"],
    [{ delayEnd: 0 }, { claimed: { runAt: 0 } }, "too_old"],
    [{ isWanted: false }, {}, "muted"],
    [{ skipIf: "seen", isRead: true }, {}, "read"],
    [{ skipIf: "seen", isSeen: true }, {}, "seen"],
    [{ answers: { isDeclined: true } }, {}, "hook_declined"],
    [{ digestKey: "*", digestEnd: LATER }, {}, "gather"],
    [{}, { quietUntil: LATER }, "quiet_hours"],
    [{ answers: { failed: "route_for" } }, {}, "hook_failed"],
    [{}, { routes: [] }, "no_address"],
    [{}, {}, "send"],
  ];

  test("meets the first rule that applies, whichever later ones do", () => {
    const property = fc.property(fc.subarray(RULES, { minLength: 1 }), (rules) => {
      const [row, own] = [0, 1].map((part) => Object.assign({}, ...rules.map((rule) => rule[part]).reverse()));
      expect(told(decide(deliveryOf([row], own), situation))).toBe(rules[0][2]);
    });
    fc.assert(property, { seed: 1, numRuns: 300, examples: RULES.map((rule) => [[rule]]) });
  });

  test.each([
    [
      "a bare address knows no rule",
      { isWanted: false, delayEnd: LATER, digestKey: "*", digestEnd: LATER },
      { recipient: null, address: "b" },
      "send",
    ],
    ["a retry is neither delayed nor gathered", { delayEnd: LATER, digestChoice: "daily" }, { isRouted: true }, "send"],
    ["a retry is checked again", { isWanted: false }, { isRouted: true }, "muted"],
    ["never overrides a rule's digest", { digestKey: "*", digestEnd: LATER, digestChoice: "never" }, {}, "send"],
    ["options keep a send out of digests", { digestChoice: "daily", options: { a: 1 } }, {}, "send"],
    [
      "an address of its own needs no hook",
      { options: { address: "b" }, answers: { failed: "route_for" } },
      {},
      "send",
    ],
    ["a slow hook gets more time", { answers: { failed: "should_deliver", isLate: true } }, {}, "alone"],
    ["a hook that was not asked is not taken to agree", { answers: null }, {}, "putBack"],
    ["an exempt type ignores quiet hours", { keepsQuietHours: false }, { quietUntil: LATER }, "send"],
    [
      "a lost lease can be the last attempt",
      {},
      { failures: 2, claimed: { reason: "lease_expired" } },
      "attempts_exhausted",
    ],
    [
      "one disabled spelling disables all",
      { answers: { routes: [at("A <a@B.example>")] } },
      { routes: [at("a@b.example", { isDisabled: true })] },
      "address_disabled",
    ],
    [
      "a retry takes no sibling's address",
      {},
      { isRouted: true, address: "gone", siblingAddresses: ["a"] },
      "no_address",
    ],
  ])("%s", (_, row, own, expected) => {
    expect(told(decide(deliveryOf([row], own), situation))).toBe(expected);
  });

  test("asks other nodes to agree only for a cap or a second address", () => {
    expect(decide(deliveryOf([{}]), situation).routing).toBeUndefined();
    expect(decide(deliveryOf([{ cap: CAP, answers: { routes: [at("b")] } }]), situation).routing).toEqual({
      addresses: ["a", "b"],
      cap: CAP,
    });
  });

  test("names the rule where the recipient has not chosen", () => {
    const details = [false, true].map(
      (isChosen) => decide(deliveryOf([{ isWanted: false, isChosen }]), situation).step.detail,
    );
    expect(details).toEqual([expect.stringMatching(/^The rule/), expect.stringMatching(/^The recipient/)]);
  });
});

test("a digest sends only wanted rows, of one audience and one cap, and keeps track of every other", () => {
  const row = fc.record({
    isWanted: fc.boolean(),
    keepsQuietHours: fc.boolean(),
    audience: fc.constantFrom("", "x"),
    cap: fc.constantFrom(null, CAP),
  });
  const property = fc.property(fc.array(row, { maxLength: 8 }), fc.boolean(), (given, isQuiet) => {
    const rows = given.map((own, index) => ({ ...own, id: String(index) }));
    const { step, leaving, routing } = decide(
      deliveryOf(rows, { digestKey: "*", quietUntil: isQuiet ? LATER : null }),
      situation,
    );
    const wanted = rows.filter(({ isWanted }) => isWanted);
    expect(leaving.map(({ row }) => row.id)).toEqual(rows.filter(({ isWanted }) => !isWanted).map(({ id }) => id));
    const mayGo = wanted.filter((one) => !isQuiet || !one.keepsQuietHours);
    if (mayGo.length === 0) return void expect(step.reason).toBe(wanted.length > 0 ? "quiet_hours" : "digest_empty");
    expect(step.rows.map(({ id }) => id)).toEqual(
      mayGo.filter((one) => one.audience === mayGo[0].audience && one.cap === mayGo[0].cap).map(({ id }) => id),
    );
    expect(routing.parts.flat().sort()).toEqual(rows.map(({ id }) => id));
  });
  fc.assert(property, { seed: 1, numRuns: 300 });
});

test("the backoff starts at a second, triples, and levels off at six hours", () => {
  expect([1, 2, 5, 100].map((failures) => backoffMs(failures, 0) / 1000)).toEqual([1, 3, 81, 21_600]);
  expect(backoffMs(1, 1)).toBe(1250);
});
