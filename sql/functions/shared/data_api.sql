-- Supabase grants every new table and view to the roles of its public data API, with which any visitor could read it.

-- Those of the roles that may use a relation which row-level security does not guard.
create or replace function pgbell.data_api_roles_of(relation regclass) returns setof name
language sql stable as $$
  select r.rolname from pg_catalog.pg_roles r, pg_catalog.pg_class c
  where r.rolname in ('anon', 'authenticated') and c.oid = relation and not c.relrowsecurity
    and not exists (select from pg_catalog.pg_options_to_table(c.reloptions) o where o.option_name = 'security_invoker' and o.option_value ~* '^(t|on|y|1)')
    and (has_any_column_privilege(r.oid, c.oid, 'select, insert, update') or has_table_privilege(r.oid, c.oid, 'delete'))
$$;

create or replace function pgbell.close_to_data_api(relation regclass) returns void
language plpgsql set client_min_messages = error as $$
declare
  api_roles text := (select string_agg(name, ', ') from pgbell.data_api_roles_of(relation) name);
begin
  if api_roles is null then
    return;
  end if;
  execute format('revoke all on %s from %s', relation, api_roles);
  if exists (select from pgbell.data_api_roles_of(relation)) then
    perform pgbell.fail(403, 'open_to_data_api', format('%s is open to %s, and pgbell cannot take that right away.', relation, api_roles),
      format('As its owner, run: revoke all on %s from %s, public;', relation, api_roles));
  end if;
end $$;

-- A migration that makes a watch's view anew opens it again. What cannot be closed is left for `pgbell doctor` to report.
create or replace function pgbell.keep_view_closed(view_name text) returns void
language plpgsql as $$
begin
  perform pgbell.close_to_data_api(c.oid) from pg_class c where c.oid = to_regclass(view_name) and c.relkind in ('v', 'm');
exception when sqlstate 'PB403' or insufficient_privilege then
  null;
end $$;
