import { text } from "drizzle-orm/pg-core";
import { pgbell } from "./namespace.ts";

/** Prepared transactions that outlived a crash or failover, while their events in the unlogged log did not. */
export const inDoubt = pgbell.table("in_doubt", {
  xid: text("xid").primaryKey(),
});
