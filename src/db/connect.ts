import postgres from "postgres";
import type { Host } from "../config/connection/hosts.ts";
import { type Connection, readConnection } from "../config/connection/read.ts";
import { PgbellError } from "../shared/errors.ts";
import { explainConnectFailure } from "./connect-failure.ts";
import { ServerSocket } from "./server-socket.ts";

export type Sql = postgres.Sql;
export type ClientOptions = postgres.Options<Record<string, never>>;

export const OLDEST_POSTGRES = 150_000;

const DEFAULT_CONNECT_SECONDS = 4;
const LONGEST_CONNECT_SECONDS = 3600;

const connectionOfClient = new WeakMap<Sql, Connection>();

/** The driver counts connecting against a query's timeout, which would cut a long `connect_timeout` or a host list short. */
function allowForConnecting(sql: Sql, seconds: number): void {
  const timeout = sql.options.query_timeout;
  if (!timeout || seconds <= DEFAULT_CONNECT_SECONDS) return;
  Object.defineProperty(sql.options, "query_timeout", {
    get: () => (sql.stats.connections > 0 ? timeout : timeout + seconds),
  });
}

/** The driver goes through the hosts, and looks each up in the password file. Connecting to one is left to ServerSocket. */
function hostOptions(connection: Connection): ClientOptions {
  const { hosts } = connection;
  const isRepeat = (host: Host): boolean => host !== hosts.find(({ name }) => name === host.name);
  const names = hosts.map((host) => (isRepeat(host) && host.address) || host.name);
  return {
    host: names,
    port: hosts.map(({ port }) => port),
    ssl: false,
    socket(_options, name, port) {
      const host = hosts.find((candidate, index) => names[index] === name && candidate.port === port);
      return new ServerSocket(host ?? (hosts[0] as Host), connection);
    },
  };
}

/** A client for any connection string. It is safe behind a transaction pooler unless `options` say otherwise. */
export function openClient(url: string, options: ClientOptions = {}): Sql {
  const connection = readConnection(url, process.env);
  const { hosts, connectTimeout = DEFAULT_CONNECT_SECONDS } = connection;
  const connectSeconds =
    connectTimeout > 0 ? Math.min(connectTimeout, LONGEST_CONNECT_SECONDS) : LONGEST_CONNECT_SECONDS;
  const sql = postgres({
    max: 1,
    prepare: false,
    // A query that waits for a lock must not hold up another one behind it.
    max_pipeline: 1,
    connect_timeout: connectSeconds,
    cancel_timeout: 1,
    backoff: () => 0.1,
    onnotice: () => undefined,
    keep_alive: connection.keepAlive,
    ...options,
    ...hostOptions(connection),
    database: connection.database,
    user: connection.user,
    channel_binding: connection.channelBinding,
    target_session_attrs: "primary",
    require_auth: "none",
    connection: { application_name: "pgbell", ...options.connection, ...connection.serverSettings },
  });
  // The driver fills an unset option from the environment by its own rules, so these are overwritten afterwards.
  Object.assign(sql.options, {
    pass: connection.password,
    passfile: connection.passwordFile,
    require_auth: connection.requireAuth,
    // A lone standby is let in, so that it can be told apart from a server that is down.
    target_session_attrs: connection.isList ? "primary" : null,
    path: hosts.length === 1 && sql.options.path,
  });
  allowForConnecting(sql, connectSeconds * (connection.isList ? hosts.length : 1));
  connectionOfClient.set(sql, connection);
  return sql;
}

export interface ServerFacts {
  /** As `server_version_num`. */
  version: number;
  standby: boolean;
  pooled: boolean;
}

export async function describeServer(sql: Sql): Promise<ServerFacts> {
  const result = await sql<[{ pid: number; version: number; standby: boolean }]>`
    select pg_backend_pid() as pid, current_setting('server_version_num')::integer as version,
      pg_is_in_recovery() as standby`.catch((error: unknown) => {
    const connection = connectionOfClient.get(sql);
    throw connection ? explainConnectFailure(connection, error) : error;
  });
  const [{ pid, version, standby }] = result;
  // A pooler greets its client with a process id of its own making.
  return { version, standby, pooled: pid !== result.state.pid };
}

/** Makes sure that the server is a primary of a supported version, and finds out whether a pooler is in between. */
export async function checkServer(sql: Sql): Promise<{ pooled: boolean }> {
  const { version, standby, pooled } = await describeServer(sql);
  if (version < OLDEST_POSTGRES) {
    throw new PgbellError("postgres_too_old", `The server runs Postgres ${Math.floor(version / 10_000)}.`, {
      hint: "pgbell needs Postgres 15 or later.",
      status: 500,
    });
  }
  if (standby) {
    throw new PgbellError("database_is_standby", "DATABASE_URL points at a standby, which has no feed.", {
      hint: "Point it at the primary.",
      status: 500,
    });
  }
  return { pooled };
}

/** Runs `work` on a checked client without a query timeout, for commands and migrations. `signal` cuts it off. */
export async function withClient<T>(url: string, work: (sql: Sql) => Promise<T>, signal?: AbortSignal): Promise<T> {
  signal?.throwIfAborted();
  const sql = openClient(url, { max: 2 });
  const cutOff = (): void => void sql.end({ timeout: 0 });
  signal?.addEventListener("abort", cutOff);
  try {
    await checkServer(sql);
    return await work(sql);
  } finally {
    signal?.removeEventListener("abort", cutOff);
    await sql.end({ timeout: 1 });
  }
}
