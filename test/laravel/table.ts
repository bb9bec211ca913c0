import { createDatabase } from "../support/database.ts";

/** A database with the table that Laravel's `notifications:table` makes, and then `changes` run on it. */
export async function createLaravelDatabase({ changes }) {
  const db = await createDatabase({ migrated: false });
  await db.sql.unsafe(`${laravelTable()} ${changes}`);
  return db;
}

export const laravelTable = (idType = "bigint", dataType = "text") => `
  create table notifications (
    id uuid primary key, type varchar(255) not null, notifiable_type varchar(255) not null, notifiable_id ${idType} not null,
    data ${dataType} not null, read_at timestamp(0), created_at timestamp(0), updated_at timestamp(0)
  );
  create index notifications_notifiable_type_notifiable_id_index on notifications (notifiable_type, notifiable_id);`;
