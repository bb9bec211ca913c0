import { createHash } from "node:crypto";
import { basename } from "node:path";
import { listPackageFiles, readPackageFile } from "../../shared/package-files.ts";

/** Raise it with every release that changes anything under sql/. A node starts on no newer schema. */
export const SCHEMA_VERSION = 3;

export const ID_TYPES = ["text", "bigint", "uuid"] as const;
export type IdType = (typeof ID_TYPES)[number];

export interface Step {
  description: string;
  sql: string;
  /** Clears what a step outside any transaction leaves when the table's rows make it fail. */
  undo?: string;
}

interface SqlFile {
  name: string;
  text: string;
}

export const quoteName = (name: string): string => `"${name.replaceAll('"', '""')}"`;
/** It means the same whatever `standard_conforming_strings` says. */
export const quoteText = (text: string): string =>
  `${text.includes("\\") ? "E" : ""}'${text.replace(/['\\]/g, "$&$&")}'`;
export const tableName = (schema: string): string => `${quoteName(schema)}.notifications`;
export const hashOf = (text: string): string => createHash("sha256").update(text).digest("hex");

/** Line ends are levelled, so that a checkout on Windows has the same hashes. */
export function readSql(path: string): string {
  return readPackageFile(`sql/${path}`).replaceAll("\r\n", "\n");
}

/** The files of a folder under sql/ and of its subfolders, in the order of their paths. */
export function readSqlFolder(folder: "migrations" | "functions" | "comments" | "triggers" | "hooks"): SqlFile[] {
  return listPackageFiles(`sql/${folder}`)
    .filter((path) => path.endsWith(".sql"))
    .sort()
    .map((path) => ({ name: basename(path, ".sql"), text: readSql(path.slice("sql/".length)) }));
}

/** The version of a schema, and the hashes of its migrations by name. */
export interface SchemaRecord {
  version: number;
  migrations: Record<string, string>;
}

export function presentSchemaRecord(): SchemaRecord {
  const hashes = readSqlFolder("migrations").map(({ name, text }) => [name, hashOf(text)]);
  return { version: SCHEMA_VERSION, migrations: Object.fromEntries(hashes) };
}
