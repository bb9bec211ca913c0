import type { FastifyRequest } from "fastify";
import type { Static } from "typebox";
import { recipientOf, scopeOf } from "../http/recipient-routes.ts";
import type { Recipient } from "../shared/recipient.ts";
import {
  type Filter,
  type FilterSource,
  MAX_FILTER_KEYS,
  parseFilterJson,
  refuseFilter,
  type Scope,
  toFilter,
} from "../shared/scope.ts";
import type { SelectionQuery } from "./schemas.ts";

const MAX_TABS = 20;
const WHERE: FilterSource = { code: "filter_invalid", name: "The query" };
const FILTER: FilterSource = { code: "filter_invalid", name: "The parameter filter" };
const TABS: FilterSource = { code: "filter_invalid", name: "The parameter tabs" };
const TAB: FilterSource = { code: "filter_invalid", name: "A tab's filter" };

/** The rows that a list, a count or a bulk mark is about. Of its parts, only the scope also applies to the badge and the cursor. */
export interface Selection {
  recipient: Recipient;
  scope: Scope | undefined;
  status: string | null;
  type: string | null;
  /** The `where.*` parameters. */
  where: Record<string, unknown>;
  filter: Filter | undefined;
}

export function selectionOf(request: FastifyRequest & { query: Static<typeof SelectionQuery> }): Selection {
  const { status = null, type = null, filter } = request.query;
  const where = Object.entries(request.query)
    .filter(([name]) => name.startsWith("where."))
    .map(([name, value]): [string, unknown] => [name.slice("where.".length), value]);
  if (where.length > MAX_FILTER_KEYS) {
    throw refuseFilter(WHERE, `has ${where.length} filters`, `Use at most ${MAX_FILTER_KEYS}.`);
  }
  return {
    recipient: recipientOf(request),
    scope: scopeOf(request),
    status,
    type,
    where: Object.fromEntries(where),
    filter: filter === undefined ? undefined : toFilter(parseFilterJson(filter, FILTER), FILTER),
  };
}

export function readTabs(json: string): Filter[] {
  const tabs = parseFilterJson(json, TABS);
  if (Array.isArray(tabs) && tabs.length <= MAX_TABS) return tabs.map((tab) => toFilter(tab, TAB));
  throw refuseFilter(TABS, `is not a list of up to ${MAX_TABS} filters`, 'Write it as [{"type": "mention"}, {}].');
}

/** The argument `options` of the inbox's SQL functions. */
export function sqlOptions(scope: Scope | undefined, more: object = {}): string {
  return JSON.stringify({ ...more, ...(scope && (JSON.parse(scope.text) as object)) });
}
