-- A tenant is the text of one column of notifications. It is one more key beside type and channel, with `*` for any.

create or replace function pgbell.set_tenant_column(column_name text, options jsonb default '{}') returns void
language plpgsql security definer set search_path = pg_catalog, pg_temp as $$
begin
  if column_name in ('id', 'data', 'dedupe_key', 'via') or column_name is not null and not exists (
    select from pg_attribute a where a.attrelid = @notifications_name@::regclass and a.attname::text = column_name and a.attnum > 0 and not a.attisdropped
  ) then
    perform pgbell.fail(400, 'column_unknown', format('The table has no column %s that can name a tenant.', to_json(left(column_name, 64))),
      'Add it first, as in: alter table notifications add org_id bigint.');
  end if;
  perform pg_advisory_xact_lock(hashtextextended('pgbell tenant column', 0));
  if column_name is not distinct from (select pgbell.tenant_column()) then
    return;
  end if;
  execute format('create or replace function pgbell.tenant_column() returns text language sql immutable as %L', format('select %L::text', column_name));
  -- Postgres quotes this body in its error once the column is gone.
  execute format('create or replace function pgbell.tenant_of(notification anyelement) returns text language sql stable as %L',
    format('select %s::text collate "default" /* After renaming or dropping it, call pgbell.set_tenant_column again. */',
      coalesce('notification.' || quote_ident(column_name), 'null')));
  -- The key grows only now, so that an app without tenants keeps its `on conflict (...)`.
  alter table pgbell.routes drop constraint routes_pkey, add constraint routes_pkey primary key (notifiable_id, notifiable_type, channel, address, tenant);
  perform pgbell.give_watched_rows_tenants(w, column_name) from pgbell.watch_definitions w;
  -- What is muted may now depend on the tenant.
  insert into pgbell.events (topic, notifiable_type, notifiable_id) values ('mutes', '*', '*');
end $$;

comment on function pgbell.set_tenant_column is 'Says which column of notifications names the tenant, or with null that none does. It changes neither the table nor its indexes.';

-- A dedupe_key as it is stored: `post:3` of the tenant 7 becomes `@"7"post:3`. A key without a tenant stays as it is,
-- unless it could pass for a tenant's. A key that is in this form already stays too.
create or replace function pgbell.tenant_key(dedupe_key text, tenant text) returns text
language sql stable as $$
  select case
    when starts_with(dedupe_key, '@' || coalesce(to_json(tenant)::text, 'null')) then dedupe_key
    when tenant is not null or starts_with(dedupe_key, '@"') and pgbell.tenant_column() is not null
      then '@' || coalesce(to_json(tenant)::text, 'null') || dedupe_key
    else dedupe_key
  end
$$;

comment on function pgbell.tenant_key is 'The dedupe_key that the functions, HTTP and watches store for a key of this tenant.';

-- `tenant_key`, but for a recipient who has a row with the bare key: one from a plain INSERT, or from before the column
-- was declared. A call for that row's tenant repeats it, and no other call may.
create or replace function pgbell.key_to_store(given_key text, tenant text, recipient_type text, recipient_id @id_type@) returns text
language plpgsql stable set enable_seqscan = off as $$
#variable_conflict use_variable
declare
  is_same_tenant boolean;
begin
  select pgbell.tenant_of(n.*) is not distinct from tenant into is_same_tenant from @notifications@ n
  where n.dedupe_key = given_key and n.notifiable_id = recipient_id and n.notifiable_type = recipient_type;
  return case when is_same_tenant then given_key when found and tenant is null then '@null' || given_key else pgbell.tenant_key(given_key, tenant) end;
end $$;

-- SQL for the tenant of a row that is yet to be written, and the columns that it reads. A generated column has none of its own.
create or replace function pgbell.tenant_sql(out expression text, out inputs text[])
language plpgsql stable as $$
begin
  select coalesce(pg_get_expr(d.adbin, d.adrelid), quote_ident(a.attname)), case when d.oid is null then array[a.attname::text] else array(
      select c.name from pgbell.writable_columns() c where strpos(pg_get_expr(d.adbin, d.adrelid), quote_ident(c.name)) > 0
    ) end
  into expression, inputs
  from pg_attribute a left join pg_attrdef d on d.adrelid = a.attrelid and d.adnum = a.attnum and a.attgenerated <> ''
  where a.attrelid = @notifications_name@::regclass and a.attname = pgbell.tenant_column();
  if not found then
    perform pgbell.fail(500, 'tenant_column_missing', format('The tenant column %s is gone.', pgbell.tenant_column()),
      'Call pgbell.set_tenant_column with its new name, or with null.');
  end if;
end $$;

-- The tenant that a row given as JSON will have, by the column's own type and default.
create or replace function pgbell.tenant_of_draft(draft jsonb) returns text
language plpgsql as $$
declare
  source record;
  tenant text;
begin
  if pgbell.tenant_column() is not null then
    source := pgbell.tenant_sql();
    execute format('select (%s)::text from (%s) typed', source.expression, pgbell.typed_rows_sql(source.inputs)) into tenant using array[draft], '{}'::jsonb;
  end if;
  return tenant;
end $$;

-- Whether the app has a trigger that may fill the tenant column: one before each inserted row, which names that column.
create or replace function pgbell.has_tenant_trigger() returns boolean
language plpgsql stable as $$
begin
  return pgbell.tenant_column() is not null and exists (
    select from pg_trigger t join pg_proc p on p.oid = t.tgfoid
    where t.tgrelid = @notifications_name@::regclass and t.tgtype & 7 = 7
      and strpos(lower(p.prosrc || pg_get_triggerdef(t.oid)), lower(pgbell.tenant_column())) > 0
  );
end $$;

-- Gives each of `variants` the tenant that such a trigger fills in, which only a trial INSERT can tell. The answer comes
-- as an error, since that also undoes the INSERT before any foreign key or AFTER trigger has seen it.
create or replace function pgbell.with_triggered_tenants(draft jsonb, variants jsonb[]) returns jsonb[]
language plpgsql as $$
declare
  names constant text[] := pgbell.with_basic_columns(array(select jsonb_object_keys(v - 'dedupe_key') from unnest(variants || draft) v));
begin
  execute format($sql$
    with typed as materialized (%3$s),
    tried as (insert into %1$s as n (%2$s) select %2$s from typed on conflict (id) do nothing returning n.id, pgbell.tenant_of(n.*) as tenant)
    select pgbell.fail(200, '', coalesce(jsonb_object_agg(t.pgbell_position, jsonb_build_object(pgbell.tenant_column(), tried.tenant)), '{}')::text, '')
    from typed t join tried using (id)$sql$,
    @notifications_name@, pgbell.quote_names(names), pgbell.typed_rows_sql(names)
  ) using variants, draft;
exception
  when sqlstate 'PB200' then
    return array(select v.variant || coalesce((select sqlerrm::jsonb) -> v.place::text, '{}') from unnest(variants) with ordinality v (variant, place));
  when integrity_constraint_violation then
    return variants;
end $$;

-- A sender's `columns` may call the tenant column `pgbell_tenant`, so that a library need not know its name.
create or replace function pgbell.name_tenant_column(columns jsonb) returns jsonb
language sql stable as $$
  select columns - 'pgbell_tenant' || jsonb_build_object(pgbell.tenant_column(), named.tenant)
  from (select pgbell.to_tenant(columns ->> 'pgbell_tenant') as tenant offset 0) named
$$;

-- A tenant that a caller has named, spelt as the column spells it.
create or replace function pgbell.to_tenant(given text) returns text
language plpgsql stable as $$
declare
  tenant text;
begin
  if pgbell.tenant_column() is null then
    perform pgbell.fail(400, 'tenant_invalid', 'A tenant is named, but no tenant column is declared.', 'Call pgbell.set_tenant_column first.');
  end if;
  execute format('select $1::%s::text', (
    select format_type(a.atttypid, -1) from pg_attribute a where a.attrelid = @notifications_name@::regclass and a.attname = pgbell.tenant_column()
  )) into tenant using given;
  return tenant;
exception when data_exception or integrity_constraint_violation then
  perform pgbell.fail(400, 'tenant_invalid', format('%s is no value of the column %s.', to_json(left(given, 64)), pgbell.tenant_column()),
    'Give the id of a tenant.');
end $$;

-- The tenants whose rows can pass all of these filters; null if they do not name the tenant column.
create or replace function pgbell.tenants_in(filters jsonb) returns text[]
language plpgsql stable as $$
declare
  named jsonb;
  tenants text[];
begin
  for named in select f -> pgbell.tenant_column() from jsonb_path_query(filters, 'lax $[*]') f where f ? pgbell.tenant_column() loop
    tenants := array(
      select distinct t.tenant from jsonb_path_query(named, 'lax $[*]') one, pgbell.to_tenant(one #>> '{}') t (tenant)
      where t.tenant is not null and (tenants is null or t.tenant = any (tenants))
    );
  end loop;
  return tenants;
end $$;

comment on table pgbell.tenants is 'What a tenant''s messages say in place of the app''s name, logo, colour, address and sender. No tenant needs a row.';
comment on column pgbell.tenants.id is 'The value of the tenant column, as text.';
comment on column pgbell.tenants.name is 'Replaces PGBELL_APP_NAME.';
comment on column pgbell.tenants.logo is 'Replaces PGBELL_APP_LOGO.';
comment on column pgbell.tenants.color is 'Replaces PGBELL_APP_COLOR.';
comment on column pgbell.tenants.url is 'Replaces PGBELL_APP_URL.';
comment on column pgbell.tenants.mail_from is 'Replaces PGBELL_MAIL_FROM.';
comment on column pgbell.tenants.data is 'Anything else, for templates and renderers.';
comment on column pgbell.preferences.tenant is 'The tenant that the choice is for, or * for all.';
comment on column pgbell.rules.tenant is 'The tenant whose default this is, or * for all.';
comment on column pgbell.routes.tenant is 'The only tenant whose rows go here, or * for all.';
comment on column pgbell.deliveries.tenant is 'That of its row; null without one.';
