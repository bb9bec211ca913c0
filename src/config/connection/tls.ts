import { existsSync, readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { createSecureContext, type SecureContext, type SecureContextOptions } from "node:tls";
import { codeOf, messageOf } from "../../shared/errors.ts";
import { invalidSetting } from "../env.ts";
import type { ParameterValues } from "./values.ts";

const MODES = ["disable", "allow", "prefer", "require", "no-verify", "verify-ca", "verify-full"] as const;
type Mode = (typeof MODES)[number];
const SWITCHES = new Map<string | undefined, Mode>([
  ["true", "verify-full"],
  ["1", "verify-full"],
  ["false", "disable"],
  ["0", "disable"],
]);
const VERSIONS = ["TLSv1", "TLSv1.1", "TLSv1.2", "TLSv1.3"] as const;

export interface Certificates {
  context: SecureContext;
  /** What the server's certificate must show: nothing, a known authority, or also the host's name. */
  verify: "nothing" | "authority" | "name";
}

export interface TlsSettings {
  /** Whether to encrypt, for each try in turn. */
  tries: readonly boolean[];
  /** Starts with the handshake, without asking the server first. */
  direct: boolean;
  sendsName: boolean;
  /** Reads the files anew, so that a renewed certificate needs no restart. */
  loadCertificates(): Certificates;
}

function statedMode(values: ParameterValues): Mode | undefined {
  const name = values.given.get("ssl") && !values.given.get("sslmode") ? "ssl" : "sslmode";
  const mode = SWITCHES.get(values.text(name)?.toLowerCase()) ?? values.choice(name, MODES);
  const required = values.text("requiressl") === "1";
  return required && (mode === undefined || (values.given.has("requiressl") && !values.given.has(name)))
    ? "require"
    : mode;
}

function readMode(values: ParameterValues, direct: boolean): Mode {
  const mode = statedMode(values);
  if (values.given.get("sslrootcert") === "system") return "verify-full";
  if (mode === "disable") return mode;
  const strict = values.choice("sslaccept", ["strict", "accept_invalid_certs"]) === "strict";
  if (strict || values.text("sslrootcert") === "system") return "verify-full";
  if (direct && (mode === "allow" || mode === "prefer")) return "require";
  const namesFile = ["sslrootcert", "sslcert", "sslkey", "sslidentity"].some((name) => values.given.get(name));
  return mode ?? (direct || namesFile ? "require" : "prefer");
}

/** As in libpq, a missing file is ignored, unless the string names it or it is `needed`. */
function readFile(values: ParameterValues, name: string, defaultFile?: string, needed = false): Buffer | undefined {
  const named = values.text(name);
  const path = named ?? (defaultFile && values.homeFile(`.postgresql/${defaultFile}`, defaultFile));
  if (!path) return undefined;
  // Prisma's paths start at its own folder.
  const found = [path, join("prisma", path)].find(existsSync);
  if (!found && !(named && (needed || values.given.has(name)))) return undefined;
  try {
    return readFileSync(found ?? path);
  } catch (error) {
    const hint = "Check the path, which starts at the working directory, and the file's permissions.";
    throw values.refuse(name, `stands for a file that cannot be read (${codeOf(error)})`, hint);
  }
}

function readRevocations(values: ParameterValues): string[] {
  const folder = values.text("sslcrldir");
  const files = [readFile(values, "sslcrl", folder ? undefined : "root.crl", true)];
  try {
    const names = folder ? readdirSync(folder).filter((name) => /\.r\d+$/.test(name)) : [];
    if (folder && names.length === 0) throw Object.assign(new Error(), { code: "no *.r0 file" });
    files.push(...names.map((name) => readFileSync(join(folder ?? "", name))));
  } catch (error) {
    throw values.refuse("sslcrldir", `cannot be read (${codeOf(error)})`, "Check the path, and run `openssl rehash`.");
  }
  // Node reads only the first list of a file.
  return files.flatMap((file) => file?.toString().split(/(?<=-----END X509 CRL-----)\s*(?=-)/) ?? []);
}

function loadCertificates(values: ParameterValues, mode: Mode): Certificates {
  const mustVerify = mode.startsWith("verify");
  const cert = readFile(values, "sslcert", "postgresql.crt");
  const key =
    cert && (readFile(values, "sslkey", "postgresql.key", true) ?? (cert.includes("PRIVATE KEY") ? cert : undefined));
  // A certificate without a key cannot be the client's. To Prisma, sslcert is the authority's.
  const prismaAuthority =
    mustVerify && !key && values.given.has("sslcert") && !values.text("sslrootcert") ? cert : undefined;
  const hasOwnAuthority = mode !== "no-verify" && values.text("sslrootcert") !== "system";
  const ca = hasOwnAuthority ? (prismaAuthority ?? readFile(values, "sslrootcert", "root.crt", mustVerify)) : undefined;
  if (ca && !ca.includes("CERTIFICATE-----")) {
    throw values.refuse(
      prismaAuthority ? "sslcert" : "sslrootcert",
      "holds no certificate",
      "Give a file in PEM format.",
    );
  }
  const identity = { pfx: readFile(values, "sslidentity"), ...(key && { cert, key }) };
  const options: SecureContextOptions = {
    // An empty list spares loading Node's authorities where nothing is checked.
    ca: ca ?? (mustVerify ? undefined : []),
    crl: ca || mustVerify ? readRevocations(values) : undefined,
    ...(values.text("sslcertmode") === "disable" ? {} : identity),
    passphrase: values.text("sslpassword"),
    minVersion: values.choice("ssl_min_protocol_version", VERSIONS),
    maxVersion: values.choice("ssl_max_protocol_version", VERSIONS),
  };
  // Anyone can get a certificate from a public authority, so with those the name must match too.
  const verify = mode === "verify-full" || (mustVerify && !ca) ? "name" : ca ? "authority" : "nothing";
  try {
    return { context: createSecureContext(options), verify };
  } catch (error) {
    throw invalidSetting(
      `The certificates for ${values.setting} cannot be used: ${messageOf(error)}.`,
      "Check that sslcert and sslkey belong together, that the files are PEM, and that sslpassword opens the key.",
    );
  }
}

export function readTls(values: ParameterValues): TlsSettings {
  const direct = values.choice("sslnegotiation", ["postgres", "direct"]) === "direct";
  const mode = readMode(values, direct);
  const tries: Partial<Record<Mode, boolean[]>> = { disable: [false], allow: [false, true], prefer: [true, false] };
  return {
    tries: tries[mode] ?? [true],
    direct,
    sendsName: values.text("sslsni") !== "0",
    loadCertificates: () => loadCertificates(values, mode),
  };
}
