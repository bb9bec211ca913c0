import { sql } from "drizzle-orm";
import { timestamp, uuid } from "drizzle-orm/pg-core";

export const instant = (name: string) => timestamp(name, { withTimezone: true });

/** A version 7 UUID, whose default needs nothing of the schema pgbell. */
export const timeOrderedId = () =>
  uuid("id")
    .primaryKey()
    .default(
      sql`(overlay(lpad(to_hex((date_part('epoch', clock_timestamp()) * 4096000)::bigint), 15, '0') placing '7' from 13 for 0) || right(gen_random_uuid()::text, 17))::uuid`,
    );
