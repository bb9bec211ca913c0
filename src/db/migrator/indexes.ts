import type { Table } from "./inspect.ts";
import { batchColumnOf, listedAt, type TableShape } from "./shape.ts";
import { quoteName, type Step, tableName } from "./sources.ts";
import { INDEXES, indexDefinition, LISTED_AT } from "./table.ts";

interface Index {
  name: string;
  unique: string;
  definition: string;
}

/** pgbell's indexes, fitted to this table. Where a name may be someone else's, it gets a prefix. */
function indexesOf(table: Table, shape: TableShape): Index[] {
  return INDEXES.map((index) => {
    const plain = index.name;
    const prefixed = plain.replace("_", "_pgbell_");
    const needsPrefix = shape.adopted || table.takenNames.includes(plain) || table.validIndexes.includes(prefixed);
    return {
      name: needsPrefix ? prefixed : plain,
      unique: index.unique ? "unique " : "",
      definition: indexDefinition(index)
        .replace(LISTED_AT, () => listedAt(shape))
        .replaceAll("batch_id", batchColumnOf(shape)),
    };
  });
}

/** Builds what is missing without blocking writers. The sort key of an adopted table holds its time zone. */
export function indexSteps(table: Table, shape: TableShape): Step[] {
  const formerZone = table.adoption?.timeZone ?? shape.adopted?.timeZone;
  const isRezoned = formerZone !== shape.adopted?.timeZone;
  return indexesOf(table, shape).flatMap(({ name, unique, definition }) => {
    const isStale = isRezoned && definition.includes("at time zone");
    if (table.validIndexes.includes(name) && !isStale) return [];
    const drop = `drop index concurrently if exists ${quoteName(shape.schema)}.${name};`;
    const build = {
      description: `Build the index ${name}`,
      sql: `create ${unique}index concurrently ${name} on ${tableName(shape.schema)} ${definition};`,
      undo: drop,
    };
    if (!table.invalidIndexes.includes(name)) return [build];
    return [{ description: `Clear what an interrupted build of ${name} left`, sql: drop }, build];
  });
}

/** Drops the indexes that hold the former zone, in the transaction that changes it, so that an interruption loses nothing. */
export function staleIndexSteps(table: Table, shape: TableShape): Step[] {
  if (!table.adoption || table.adoption.timeZone === shape.adopted?.timeZone) return [];
  return indexesOf(table, shape)
    .filter(({ definition }) => definition.includes("at time zone"))
    .map(({ name }) => ({
      description: `Drop the index ${name}, which holds the former zone`,
      sql: `drop index if exists ${quoteName(shape.schema)}.${name};`,
    }));
}
