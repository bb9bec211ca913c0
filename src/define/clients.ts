// Runs one statement on the app's own client, pool or transaction, without importing its library.
import { messageOf, PgbellError } from "../shared/errors.ts";

type Method<Name extends string> = Record<Name, (...parameters: never[]) => unknown>;

/** A client, pool or transaction of Prisma, Kysely, `postgres`, Drizzle or `pg`. */
export type Database =
  Method<"$queryRawUnsafe"> | Method<"executeQuery"> | Method<"unsafe"> | Method<"execute"> | Method<"query">;

/** By the method that tells a library, its arguments. Every parameter is a text, which no library converts. */
const CALLS = Object.entries<(sql: string, values: string[]) => unknown[]>({
  // Prisma
  $queryRawUnsafe: (sql, values) => [sql, ...values],
  // Kysely
  executeQuery: (sql, parameters) => [
    {
      sql,
      parameters,
      query: { kind: "RawNode", sqlFragments: [sql], parameters: [] },
      queryId: { queryId: "pgbell" },
    },
  ],
  // postgres, which still prepares nothing if its own options say so
  unsafe: (sql, values) => [sql, values, { prepare: true }],
  // Drizzle
  execute: (sql, params) => [{ getSQL: () => ({ toQuery: () => ({ sql, params }) }) }],
  // pg
  query: (sql, values) => [sql, values],
});

/** Libraries keep Postgres's code in different places, but all keep its words, at most one cause deep. */
function explain(cause: unknown): never {
  const words = `${messageOf(cause)} ${cause instanceof Error && messageOf(cause.cause)}`;
  if (!/(schema "pgbell"|relation "pgbell\.\w+") does not exist/.test(words)) throw cause;
  throw new PgbellError("not_installed", "pgbell is not installed in this database.", {
    hint: "Run `npx pgbell migrate`, or start a node first.",
    cause,
  });
}

/** `sql` must answer one integer. */
export async function selectCount(db: Database, sql: string, values: string[]): Promise<number> {
  const methods = Object(db) as Record<string, (...parameters: unknown[]) => Promise<object[] | { rows: object[] }>>;
  const [method, argumentsOf] = CALLS.find(([name]) => typeof methods[name] === "function") ?? [];
  const answer =
    method && argumentsOf && (await Promise.resolve(methods[method]?.(...argumentsOf(sql, values))).catch(explain));
  if (answer) return Number(Object.values((Array.isArray(answer) ? answer : answer.rows)[0] ?? {})[0]);
  throw new PgbellError("client_unknown", "The first argument is no database client that pgbell knows.", {
    hint: "Pass a client, pool or transaction of pg, postgres, Drizzle, Prisma or Kysely.",
  });
}
