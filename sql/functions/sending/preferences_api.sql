-- Behind GET and PUT /api/preferences.

-- The tenant whose preferences a request is about, or `*`: the one that it names, or else the one that its wall or scope does.
-- Behind a wall that names tenants, a request reaches no other, and may change nothing for all.
create or replace function pgbell.tenant_of_request(given text, scope jsonb, is_change boolean) returns text
language plpgsql stable as $$
declare
  walled constant text[] := pgbell.tenants_in(scope -> 'wall');
  shown constant text[] := pgbell.tenants_in(coalesce(scope -> 'wall', '[]') || coalesce(scope -> 'scope', '[]'));
  tenant constant text := case
    when given = '*' then given when given is not null then pgbell.to_tenant(given)
    when cardinality(walled) = 1 then walled[1] when cardinality(shown) = 1 then shown[1] else '*' end;
begin
  if tenant <> all (walled) and (tenant <> '*' or walled <> '{}' and (is_change or given is not null)) then
    perform pgbell.fail(403, 'tenant_forbidden', 'These preferences lie outside the token''s wall.', 'Name a tenant within it, as in ?tenant=7.');
  end if;
  return tenant;
end $$;

-- The most specific value in two objects by channel: a type's own, and that of the type `*`. Both functions are inlined.
create or replace function pgbell.chosen(of_type jsonb, of_all jsonb, channel text) returns jsonb
language sql immutable as $$
  select coalesce(of_type -> channel, of_type -> '*', of_all -> channel, of_all -> '*')
$$;

create or replace function pgbell.rule_setting(of_type jsonb, of_all jsonb, channel text, setting text) returns jsonb
language sql immutable as $$
  select coalesce(of_type -> channel -> setting, of_type -> '*' -> setting, of_all -> channel -> setting, of_all -> '*' -> setting)
$$;

-- An effective entry for each type and channel that the rules or the recipient's choices, routes or latest rows name.
-- Rules and choices are weighed as in `rule_of` and `wish_of`, but read once, since there may be thousands of entries.
create or replace function pgbell.list_preferences(recipient_type text, given_id text, tenant text, latest_ids uuid[]) returns json
language plpgsql set jit = off set row_security = off as $$
#variable_conflict use_variable
declare
  max_channels_of_rows constant integer := 50;
  typed_id constant @id_type@ := pgbell.to_id(given_id);
  recipient_id constant text := coalesce(typed_id::text, given_id);
  settings pgbell.recipients;
  entries json;
begin
  with latest as (
    select n.type::text, n.via from @notifications@ n where n.id = any (latest_ids)
  ), named (type, channel, for_tenant, rule, choice, digest) as (
    select r.type, r.channel, r.tenant <> '*', jsonb_strip_nulls(jsonb_build_object('enabled', r.enabled, 'locked', r.locked, 'label', pgbell.printable(r.label))),
      null::boolean, null::text
    from pgbell.rules r where r.tenant in (tenant, '*')
    union all select p.type, p.channel, p.tenant <> '*', null, p.enabled, p.digest from pgbell.preferences p
      where p.notifiable_id = recipient_id and p.notifiable_type = recipient_type and p.tenant in (tenant, '*')
    union all select other.type, other.channel, false, null, null, null from (
      values ('*', '*'), ('*', 'inbox')
      union select '*', r.fallback from pgbell.rules r where r.fallback <> 'none' and r.tenant in (tenant, '*')
      union select '*', r.channel from pgbell.routes r
        where r.notifiable_id = recipient_id and r.notifiable_type = recipient_type and r.tenant in (tenant, '*')
      -- Of what rows name, only what a PUT could name too.
      union select l.type, '*' from latest l where length(l.type) between 1 and 255
      union (
        select distinct '*', via.channel from latest l, unnest(l.via[:max_channels_of_rows]) via (channel)
        where length(via.channel) between 1 and 64 and pgbell.is_printable(via.channel) order by 2 limit max_channels_of_rows
      )
    ) other (type, channel)
  ), types as materialized (
    -- Each with its settings by channel: those for all tenants, and those for this one.
    select n.type,
      jsonb_object_agg(n.channel, n.rule) filter (where n.rule is not null and not n.for_tenant) as rules,
      jsonb_object_agg(n.channel, n.rule) filter (where n.rule is not null and n.for_tenant) as tenant_rules,
      jsonb_object_agg(n.channel, n.choice) filter (where n.choice is not null and not n.for_tenant) as choices,
      jsonb_object_agg(n.channel, n.choice) filter (where n.choice is not null and n.for_tenant) as tenant_choices,
      jsonb_object_agg(n.channel, n.digest) filter (where n.digest is not null and not n.for_tenant) as digests,
      jsonb_object_agg(n.channel, n.digest) filter (where n.digest is not null and n.for_tenant) as tenant_digests
    from named n where getdatabaseencoding() = 'UTF8' or pgbell.is_printable(n.type) group by n.type
  )
  select json_agg(json_strip_nulls(json_build_object(
    'type', e.type, 'channel', e.channel, 'enabled', e.locked or e.enabled, 'locked', e.locked, 'label', e.label,
    'digest', case when e.channel <> 'inbox' and not e.locked then e.digest end
  )) order by e.type <> '*', e.type, e.channel <> '*', e.channel <> 'inbox', e.channel) into entries
  from (
    select t.type, c.channel,
      (pgbell.rule_setting(t.tenant_rules, all_types.tenant_rules, c.channel, 'locked') = 'true'
        or pgbell.rule_setting(t.rules, all_types.rules, c.channel, 'locked') = 'true') is true as locked,
      coalesce(
        pgbell.chosen(t.tenant_choices, all_types.tenant_choices, c.channel), pgbell.chosen(t.choices, all_types.choices, c.channel),
        pgbell.rule_setting(t.tenant_rules, all_types.tenant_rules, c.channel, 'enabled'), pgbell.rule_setting(t.rules, all_types.rules, c.channel, 'enabled'), 'true'
      )::boolean as enabled,
      coalesce(pgbell.chosen(t.tenant_digests, all_types.tenant_digests, c.channel), pgbell.chosen(t.digests, all_types.digests, c.channel)) as digest,
      coalesce(pgbell.rule_setting(t.tenant_rules, null, c.channel, 'label'), pgbell.rule_setting(t.rules, null, c.channel, 'label')) as label
    from types t, (select * from types where types.type = '*' offset 0) all_types,
      (select n.channel from (select distinct named.channel from named offset 0) n where pgbell.is_printable(n.channel) offset 0) c
    offset 0
  ) e;

  select * into settings from pgbell.recipients r
  where r.notifiable_id = recipient_id and r.notifiable_type = recipient_type;
  return json_build_object(
    'preferences', entries, 'timezone', settings.timezone, 'locale', pgbell.printable(settings.locale),
    'quiet_hours', case when settings.quiet_from is not null then
      json_build_object('from', left(settings.quiet_from::text, 5), 'to', left(settings.quiet_to::text, 5))
    end,
    'digest_at', left(coalesce(settings.digest_at, '08:00')::text, 5), 'digest_day', coalesce(settings.digest_day, 1)
  );
end $$;

-- Merges any part of the shape above, all or nothing. `timezone_synonym` stands in for a `timezone` that is unknown here.
create or replace function pgbell.write_preferences(recipient_type text, given_id text, of_tenant text, changes jsonb) returns void
language plpgsql set jit = off as $$
declare
  max_types constant integer := 200;
  max_channels constant integer := 20;
  max_tenants constant integer := 200;
  recipient_id constant text := coalesce(pgbell.to_id(given_id)::text, given_id);
  zone constant text := coalesce(pgbell.known_zone(changes ->> 'timezone'), pgbell.known_zone(changes ->> 'timezone_synonym'));
  locked_entry record;
  rows_before bigint;
begin
  select e.type, e.channel into locked_entry
  from jsonb_to_recordset(changes -> 'preferences') e (type text, channel text, enabled boolean)
  where not e.enabled and (pgbell.rule_of(e.type, e.channel, of_tenant)).locked;
  if found then
    perform pgbell.fail(409, 'preference_locked',
      format('The type %s cannot be muted on the channel %s.', to_json(locked_entry.type), to_json(locked_entry.channel)),
      'Leave out the entries that are locked.');
  end if;

  if zone is null and changes ->> 'timezone' is not null then
    perform pgbell.fail(400, 'timezone_invalid', format('%s is not a time zone that the database knows.', changes -> 'timezone'),
      'Give an IANA name, such as Europe/Stockholm. If it is a new one, update the zone files of the database''s host.');
  end if;

  -- This also makes one recipient's requests take turns.
  insert into pgbell.recipients as r (notifiable_type, notifiable_id, timezone, locale, quiet_from, quiet_to, digest_at, digest_day)
  values (recipient_type, recipient_id, zone, changes ->> 'locale',
    (changes #>> '{quiet_hours,from}')::time, (changes #>> '{quiet_hours,to}')::time,
    coalesce(changes ->> 'digest_at', '08:00')::time, coalesce((changes ->> 'digest_day')::integer, 1))
  on conflict on constraint recipients_pkey do update set
    timezone = case when changes ? 'timezone' then excluded.timezone else r.timezone end,
    locale = case when changes ? 'locale' then excluded.locale else r.locale end,
    quiet_from = case when changes ? 'quiet_hours' then excluded.quiet_from else r.quiet_from end,
    quiet_to = case when changes ? 'quiet_hours' then excluded.quiet_to else r.quiet_to end,
    digest_at = case when changes ? 'digest_at' then excluded.digest_at else r.digest_at end,
    digest_day = case when changes ? 'digest_day' then excluded.digest_day else r.digest_day end;

  select count(*) into rows_before from pgbell.preferences p
  where p.notifiable_id = recipient_id and p.notifiable_type = recipient_type;
  -- Of entries for one type and channel, the last that has a setting decides it.
  insert into pgbell.preferences (notifiable_type, notifiable_id, type, channel, tenant, enabled)
  select distinct on (3, 4) recipient_type, recipient_id, e.entry ->> 'type', e.entry ->> 'channel', of_tenant, (e.entry -> 'enabled')::boolean
  from jsonb_array_elements(changes -> 'preferences') with ordinality e (entry, n) where e.entry ? 'enabled'
  order by 3, 4, e.n desc
  on conflict on constraint preferences_pkey do update set enabled = excluded.enabled;
  insert into pgbell.preferences (notifiable_type, notifiable_id, type, channel, tenant, digest)
  select distinct on (3, 4) recipient_type, recipient_id, e.entry ->> 'type', e.entry ->> 'channel', of_tenant, e.entry ->> 'digest'
  from jsonb_array_elements(changes -> 'preferences') with ordinality e (entry, n) where e.entry ? 'digest'
  order by 3, 4, e.n desc
  on conflict on constraint preferences_pkey do update set digest = excluded.digest;
  delete from pgbell.preferences p
  where p.notifiable_id = recipient_id and p.notifiable_type = recipient_type and p.enabled is null and p.digest is null;

  perform pgbell.fail(400, 'too_many_preferences',
    format('A recipient can have preferences for %s types, %s channels and %s tenants at most.', max_types, max_channels, max_tenants),
    'Use * for all types or all channels.')
  from pgbell.preferences p where p.notifiable_id = recipient_id and p.notifiable_type = recipient_type
  having count(*) > rows_before and (count(distinct p.type) > max_types or count(distinct p.channel) > max_channels or count(distinct p.tenant) > max_tenants);
end $$;
