import { randomBytes } from "node:crypto";
import postgres from "postgres";
import { inject } from "vitest";
import { cleanUp } from "./cleanup.ts";

/** Outlives the file: a new connection costs about as much as a new database. */
const cluster = postgres(inject("adminUrl"), { max: 2, max_pipeline: 1, onnotice: () => {} });

export const uniqueName = (prefix) => `${prefix}_${randomBytes(5).toString("hex")}`;

export function connectSql(url, options = {}) {
  const sql = postgres(url, { onnotice: () => {}, max_pipeline: 1, ...options });
  cleanUp(() => sql.end({ timeout: 0 }));
  return sql;
}

/**
 * A database of its own, owned by the role `app`, which is no superuser. It lasts for the test or, if made at the top
 * of a file, for the file.
 */
export async function createDatabase({ migrated = true, clauses = "" } = {}) {
  const name = uniqueName("test");
  const template = migrated ? "migrated" : "template0";
  // Copying the files takes half the time of the default strategy.
  await cluster.unsafe(`create database ${name} owner app template ${template} strategy file_copy ${clauses}`);
  cleanUp(() => cluster.unsafe(`drop database ${name} with (force)`));
  const adminUrl = Object.assign(new URL(inject("adminUrl")), { pathname: name }).href;
  const urlFor = (role) => Object.assign(new URL(adminUrl), { username: role, password: role }).href;
  const sql = connectSql(urlFor("app"));
  const admin = connectSql(adminUrl);
  return {
    name,
    url: urlFor("app"),
    sql,
    /** The superuser. */
    adminUrl,
    admin,

    /** Inserts one row and returns its id. */
    async insert(recipient, columns = {}, client = sql) {
      const [{ id }] = await client`
        insert into notifications ${client({ notifiable_id: recipient, type: "test", ...columns })} returning id`;
      return id;
    },

    /** An open transaction, to be ended by running `commit` or `rollback` on it. */
    async begin(mode = "") {
      const session = connectSql(urlFor("app"), { max: 1 });
      await session.unsafe(`begin ${mode}`);
      return session;
    },

    /** A new role without any grant. */
    async createRole() {
      const role = uniqueName("role");
      await admin.unsafe(`create role ${role} login password '${role}'`);
      return { name: role, url: urlFor(role), sql: connectSql(urlFor(role), { max: 1 }) };
    },
  };
}
