import { type Env, invalidSetting } from "../env.ts";
import { applyAuthority, type Host, readHosts, socketPath } from "./hosts.ts";
import { ALIASES, isHonoured, isKnownParameter } from "./parameters.ts";
import { readService } from "./service.ts";
import { type Pair, type ParsedString, parseConnectionString } from "./syntax.ts";
import { readTls, type TlsSettings } from "./tls.ts";
import { ParameterValues } from "./values.ts";

/** What a connection string means, once libpq's variables and files have filled its gaps. */
export interface Connection {
  hosts: Host[];
  /** The hosts are several servers, among which the primary must be found. */
  isList: boolean;
  /** A server whose transactions are read-only by default is turned down. */
  needsWrites: boolean;
  database: string | undefined;
  user: string | undefined;
  password: string | undefined;
  passwordFile: string;
  tls: TlsSettings;
  channelBinding: "disable" | "prefer" | "require";
  requireAuth: string | undefined;
  /** For each host, in seconds. Zero or less means no limit. */
  connectTimeout: number | undefined;
  /** Idle seconds before TCP checks the connection. Zero turns that off. */
  keepAlive: number | undefined;
  serverSettings: Record<string, string>;
  /** Prisma's `schema`, which does not place the table. */
  schema: string | undefined;
  /** Part of an unencoded password may have been taken for something else, so messages must quote nothing. */
  mayExposePassword: boolean;
}

const SESSION_KINDS = ["any", "read-write", "read-only", "primary", "standby", "prefer-standby"];
const AUTH_METHODS = ["password", "md5", "gss", "sspi", "scram-sha-256", "oauth", "none"];

/** An unknown name after a password may be the rest of it, cut off by an unencoded `&` or space. */
function followsPassword(parameters: Pair[]): boolean {
  const index = parameters.findIndex(([name]) => name.endsWith("password"));
  return index >= 0 && parameters.slice(index).some(([name]) => !isKnownParameter(name));
}

function mayExposePassword({ address, parameters, fragment = "" }: ParsedString): boolean {
  const isSuspect = ([name, value]: Pair): boolean => {
    if (name.endsWith("password")) return false;
    if (name === "user") return /[:=]/.test(value);
    if (["authority", "host", "dbname"].includes(name)) return /[@=]/.test(value);
    return /password=/i.test(value) || (!isKnownParameter(name) && `${name}${value}`.includes("@"));
  };
  return fragment.includes("@") || followsPassword(parameters) || [...address, ...parameters].some(isSuspect);
}

/** Sorts the pairs into `values`, and returns those that are meant for the server, which names any it does not know. */
function takeParameters(values: ParameterValues, parsed: ParsedString): Pair[] {
  const settings: Pair[] = [];
  for (const [written, value] of [...parsed.address, ...parsed.parameters]) {
    const name = ALIASES.get(written) ?? written;
    if (isHonoured(name)) {
      if (value !== "" || (!parsed.isUrl && name !== "sslmode")) values.given.set(name, value);
    } else if (name === "role" || (parsed.isUrl && /^(?!ssl|tls)[a-z_][\w.$]*$/i.test(name))) {
      if (name !== "authority" && !isKnownParameter(name)) settings.push([name, value]);
    } else if (!isKnownParameter(name)) {
      const shown = mayExposePassword(parsed) || !/^[\w.[\]-]{1,64}$/.test(name) ? "" : ` "${name}"`;
      throw invalidSetting(
        `${values.setting} has an unknown parameter${shown}.`,
        "Check its spelling against docs/reference/connecting.md, and encode or quote special characters in the password.",
      );
    }
  }
  const hosts = parsed.isUrl ? parsed.parameters.filter(([name]) => name === "host").map(([, host]) => host) : [];
  // SQLAlchemy lists hosts by repeating the parameter. To libpq only the last counts, so that one is tried first.
  if (hosts.length > 1) values.given.set("host", [hosts.pop(), ...hosts].join());
  applyAuthority(values, new Map(parsed.address).get("authority") ?? "");
  return settings;
}

function takeService(values: ParameterValues): void {
  for (const [name, value] of readService(values)) {
    if (!isKnownParameter(name)) {
      throw values.refuse(
        "service",
        "names a service with an unknown parameter",
        "Check its lines for a misspelt name.",
      );
    }
    if (!values.given.has(name)) values.given.set(name, value);
  }
}

function refuseUnsupportedProtection(values: ParameterValues, hosts: Host[]): void {
  const refuse = (name: string, demand: string, instead: string): never => {
    throw values.refuse(name, `demands ${demand}, which pgbell cannot do`, `Give pgbell a string ${instead}.`);
  };
  if (values.choice("gssencmode", ["disable", "prefer", "require"]) === "require") {
    refuse("gssencmode", "GSSAPI encryption", "with gssencmode=disable and sslmode=verify-full");
  }
  if (values.choice("sslcertmode", ["disable", "allow", "require"]) === "require") {
    refuse("sslcertmode", "a check that the server asks for a certificate", "with sslcertmode=allow");
  }
  if (values.text("requirepeer") && hosts.some(socketPath)) {
    refuse("requirepeer", "a check of who runs the server", "without it, or one for TCP with sslmode=verify-full");
  }
}

function readRequireAuth(values: ParameterValues): string | undefined {
  const methods = values
    .text("require_auth")
    ?.split(",")
    .map((method) => method.trim());
  if (!methods) return undefined;
  const sign = methods[0]?.startsWith("!") ? "!" : "";
  if (!methods.every((method) => AUTH_METHODS.some((known) => method === sign + known))) {
    throw values.refuse(
      "require_auth",
      "is not a list of methods",
      `List some of ${AUTH_METHODS.join(", ")}, or each with a ! before it.`,
    );
  }
  return methods.join();
}

function readKeepAlive(values: ParameterValues): number | undefined {
  return values.text("keepalives") === "0" ? 0 : Math.max(values.number("keepalives_idle") ?? 0, 0) || undefined;
}

/** Reads the string of any common Postgres client. `setting` is its name in errors, none of which shows a password. */
export function readConnection(text: string, env: Env, setting = "The connection string"): Connection {
  const parsed = parseConnectionString(text.trim(), setting);
  // The protocol ends each value with a zero byte, so one within a value would start another parameter.
  if (text.includes("\0") || (parsed.isUrl && text.includes("%00"))) {
    throw invalidSetting(`${setting} holds a zero byte.`, "Remove it. A percent sign is written %25.");
  }
  const values = new ParameterValues(setting, env);
  const settings = takeParameters(values, parsed);
  takeService(values);
  const { hosts, isList } = readHosts(values);
  refuseUnsupportedProtection(values, hosts);
  for (const name of ["application_name", "options"]) {
    const value = values.text(name);
    if (value !== undefined) settings.push([name, value]);
  }
  return {
    hosts,
    isList,
    needsWrites: values.choice("target_session_attrs", SESSION_KINDS) === "read-write",
    database: values.text("dbname"),
    user: values.text("user"),
    password: values.text("password"),
    passwordFile: values.text("passfile") ?? values.homeFile(".pgpass", "pgpass.conf"),
    tls: readTls(values),
    channelBinding: values.choice("channel_binding", ["disable", "prefer", "require"]) ?? "prefer",
    requireAuth: readRequireAuth(values),
    connectTimeout: values.number("connect_timeout"),
    keepAlive: readKeepAlive(values),
    serverSettings: Object.fromEntries(settings),
    schema: values.text("schema"),
    mayExposePassword: mayExposePassword(parsed),
  };
}

/** Which database it is, for a message: `"app" at db:5432`. */
export function describeConnection({ hosts, database, user, mayExposePassword }: Connection): string {
  if (mayExposePassword) return "of the connection string";
  const places = hosts.map(
    ({ name, port }) => `${name.includes(":") && !name.startsWith("/") ? `[${name}]` : name}:${port}`,
  );
  const name = database ?? user;
  return `${name === undefined ? "" : `"${name}" `}at ${places.join(", ")}`;
}
