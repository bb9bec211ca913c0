import { PgbellError } from "../../shared/errors.ts";
import type { Sql } from "../connect.ts";
import { readSql, tableName } from "../migrator/sources.ts";
import { type Finding, fail, nameSome, ok, warn } from "./finding.ts";

/** Finds privileges that the node's role, or the owner of pgbell's functions, needs and lacks. */
export async function checkPrivileges(sql: Sql): Promise<Finding> {
  const missing = await sql.unsafe<{ role: string; what: string }[]>(readSql("doctor/missing_privileges.sql"));
  const [first] = missing;
  if (!first) return ok("privileges", "The role has all that it needs.");
  const grants = missing.filter(({ role }) => role === first.role).map(({ what }) => what);
  return fail(
    "privileges",
    `The role ${first.role} lacks ${nameSome(grants)}.`,
    `Connect as the owner of the database and the table, or run: ${grants.map((what) => `grant ${what} to ${first.role};`).join(" ")}`,
  );
}

/** Finds privileges that everyone or the role of a public API has, and warns of a node that is a superuser. */
export async function checkExposure(sql: Sql, tableSchema: string): Promise<Finding> {
  const open = await sql.unsafe<{ role: string; object: string }[]>(readSql("doctor/open_privileges.sql"), [
    tableName(tableSchema),
  ]);
  const [mayAskOfViews] = await sql`select from pg_proc where pronamespace = 'pgbell'::regnamespace
    and proname = 'data_api_roles_of' and has_function_privilege(oid, 'execute')`;
  if (mayAskOfViews) {
    open.push(
      ...(await sql<{ role: string; object: string }[]>`
        select role, 'table ' || w.view as object from pgbell.watches w
        join pg_class c on c.oid = to_regclass(w.view) and c.relkind in ('v', 'm'), pgbell.data_api_roles_of(c.oid) role`),
    );
  }
  if (open.length > 0) {
    return fail(
      "exposure",
      `Others can read or send notifications: ${nameSome(open.map(({ role, object }) => `${role} may use ${object}`))}.`,
      `Run: ${open.map(({ role, object }) => `revoke all on ${object} from ${role};`).join(" ")}`,
    );
  }
  const [superuser] = await sql`select from pg_roles where rolname = current_user and rolsuper`;
  if (!superuser) return ok("exposure", "The role is no superuser, and nothing is open to everyone.");
  return warn(
    "exposure",
    "The role is a superuser, which pgbell does not need.",
    "In production, connect as a role that only owns the database.",
  );
}

/** The feed reads as the owner of its functions, and must see every row. */
export async function checkRowSecurity(sql: Sql): Promise<Finding> {
  const [table] = await sql<{ name: string; reader: string; applies: boolean; owns: boolean }[]>`
    select c.oid::regclass::text as name, quote_ident(r.rolname) as reader,
      pg_has_role(r.oid, c.relowner, 'usage') as owns,
      not (r.rolsuper or r.rolbypassrls)
        and (c.relforcerowsecurity or not pg_has_role(r.oid, c.relowner, 'usage')) as applies
    from pg_trigger t join pg_class c on c.oid = t.tgrelid join pg_proc p on p.oid = t.tgfoid
    join pg_roles r on r.oid = p.proowner
    where t.tgname = 'pgbell_insert' and c.relrowsecurity`;
  if (!table) return ok("row_security", "Row-level security is off.");
  const { name, reader, applies, owns } = table;
  if (!applies) return ok("row_security", `Row-level security is on, and does not bind the role ${reader}.`);
  const change = owns ? "no force row level security" : `owner to ${reader}`;
  return fail(
    "row_security",
    `Row-level security binds the role ${reader}, so nodes cannot read rows.`,
    `Give the role BYPASSRLS, or run: alter table ${name} ${change};`,
  );
}

/** Throws what `checkRowSecurity` finds, with its remedy. It reads only the catalog. */
export async function refuseRowSecurity(sql: Sql): Promise<void> {
  const { message, remedy } = await checkRowSecurity(sql);
  if (remedy !== null) throw new PgbellError("row_security_binds", message, { hint: remedy, status: 500 });
}
