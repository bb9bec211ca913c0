import { type IdType, quoteName } from "../../db/migrator/sources.ts";
import { columnsOf, INDEXES, type Index, type Column as TableColumn, tableSql } from "../../db/migrator/table.ts";

export { type Index, isExpression } from "../../db/migrator/table.ts";

export type ColumnType = IdType | "jsonb" | "timestamptz" | "text[]";

export interface Column extends TableColumn {
  type: ColumnType;
}

/** The table as the migrator makes it, so that no tool's model can differ from it. */
export interface TableModel {
  /** Undefined for `public`. */
  schema: string | undefined;
  columns: Column[];
  indexes: readonly Index[];
  sql: string;
}

export const camelCase = (name: string): string => name.replace(/_(.)/g, (_, letter: string) => letter.toUpperCase());

/** The value of a default that is a constant. */
export const constantOf = (column: Column): string | undefined => /^'(.*)'$/.exec(column.default ?? "")?.[1];

export function readTableModel(tableSchema: string | undefined, idType: IdType): TableModel {
  const schema = tableSchema === "public" ? undefined : tableSchema;
  const createSchema = schema ? `create schema if not exists ${quoteName(schema)};\n\n` : "";
  return {
    schema,
    columns: columnsOf(idType) as Column[],
    indexes: INDEXES,
    sql: createSchema + tableSql(idType, schema),
  };
}
