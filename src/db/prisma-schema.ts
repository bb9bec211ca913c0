import { readConnection } from "../config/connection/read.ts";

/** Prisma's `schema` parameter does not place the table, so Prisma may write to another table than pgbell watches. */
export function findSchemaMismatch(url: string, tableSchema: string): { message: string; remedy: string } | undefined {
  const { schema, mayExposePassword } = readConnection(url, process.env);
  if (schema === undefined || schema === tableSchema) return undefined;
  const named = mayExposePassword ? "another schema" : `schema=${schema}`;
  return {
    message: `The database's URL has ${named}, but pgbell's table is ${tableSchema}.notifications.`,
    remedy: "To have the table where Prisma looks for it, set PGBELL_TABLE_SCHEMA; see docs/reference/migrating.md.",
  };
}
