-- What a node needs to give rows their `pgbell_text`. The database flags the rows that have a template, so that
-- the node need not parse the others.

-- A type that is defined in code counts as having a template.
create or replace function pgbell.has_inbox_template(type text) returns boolean
language plpgsql stable as $$
begin
  return exists (select from pgbell.templates t where t.type in (has_inbox_template.type, '*') and t.channel = 'inbox')
    or exists (select from pgbell.definitions d where d.type = has_inbox_template.type);
end $$;

-- The types that have a template, where `*` stands for all. A page reads this once, and not once for each row.
create or replace function pgbell.templated_types() returns text[]
language plpgsql stable as $$
begin
  return array(select t.type from pgbell.templates t where t.channel = 'inbox' union all select d.type from pgbell.definitions d);
end $$;

-- The flag is the record separator, which JSON text never holds.
create or replace function pgbell.template_flag() returns text
language sql immutable as $$
  select chr(30)
$$;

-- A row's JSON, between two flags if its type has a template.
create or replace function pgbell.flag_if_templated(type text, item text) returns text
language plpgsql stable as $$
begin
  return pgbell.flagged(item, pgbell.has_inbox_template(type));
end $$;

create or replace function pgbell.flagged(item text, has_template boolean) returns text
language sql immutable as $$
  select case when has_template then pgbell.template_flag() || item || pgbell.template_flag() else item end
$$;

-- The inbox's templates for these types, and the profile of each of the recipients [[type, id], ...] in their order.
-- `tenants` has, for each of these rows that has one, its tenant's id and row of pgbell.tenants.
create or replace function pgbell.read_text_sources(
  types jsonb, recipients jsonb, row_ids jsonb, out templates jsonb, out profiles jsonb, out tenants jsonb
)
language sql stable security definer set search_path = pg_catalog, pg_temp set row_security = off set jit = off as $$
  select (
    select coalesce(jsonb_agg(pgbell.template_for_node(t)), '[]') from pgbell.templates t
    where t.channel = 'inbox' and (t.type = '*' or types ? t.type)
  ), (
    select jsonb_agg(case when pgbell.is_printable(stored.profile::text) then stored.profile end order by wanted.place)
    from jsonb_array_elements(recipients) with ordinality wanted (recipient, place)
    left join lateral (
      select jsonb_build_object('locale', left(r.locale, 64), 'timezone', r.timezone, 'name', r.name, 'data', r.data) as profile
      from pgbell.recipients r
      where r.notifiable_type = wanted.recipient ->> 0
        and r.notifiable_id = coalesce(pgbell.to_id(wanted.recipient ->> 1)::text, wanted.recipient ->> 1)
      limit 1
    ) stored on true
  ), (
    select jsonb_object_agg(r.id, jsonb_build_array(r.tenant, (select to_json(t)::text from pgbell.tenants t where t.id = r.tenant)))
    from (
      select n.id, pgbell.tenant_of(n.*) as tenant from @notifications@ n
      where pgbell.tenant_column() is not null and n.id = any (array(select jsonb_array_elements_text($3)::uuid))
    ) r
    where r.tenant is not null and pgbell.is_printable(r.tenant)
  )
$$;
