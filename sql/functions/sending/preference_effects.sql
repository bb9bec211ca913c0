-- The answer of /api/preferences: what it may list behind a wall, and which of its switches have an effect.

-- Whether the recipient has an address on the channel. A hook that fails without a real notification may well give one.
create or replace function pgbell.may_have_address(recipient_type text, recipient_id text, on_channel text, of_tenant text) returns boolean
language plpgsql set search_path = @user_search_path@ as $$
begin
  return exists (
    select from pgbell.routes r
    where r.notifiable_id = recipient_id and r.notifiable_type = recipient_type and r.channel = on_channel and r.disabled_at is null
      and (r.tenant in (of_tenant, '*') or of_tenant = '*')
    union all select from pgbell.templates t where t.channel in (on_channel, '*') and t.options ->> 'address' <> ''
    union all select from pgbell.route_for(recipient_id, on_channel, recipient_type,
      jsonb_build_object('notifiable_id', recipient_id, 'notifiable_type', recipient_type, 'data', '{}'::jsonb)) hooked
    where hooked.address <> ''
  );
exception when others or assert_failure then
  return true;
end $$;

-- Gives `missing` to each entry of a side channel on which nothing could go out: "rule" if nothing sends the type
-- there, else "address". A type is sent by a rule, by the `via` of a recent row, or as the fallback of either.
create or replace function pgbell.mark_missing(recipient_type text, recipient_id text, tenant text, entries jsonb, latest_ids uuid[])
returns jsonb
language plpgsql set jit = off set row_security = off as $$
#variable_conflict use_variable
declare
  -- {"type": {"channel": true}}, with every channel under * too if any type is sent on it.
  sent jsonb;
  addressed text[];
begin
  with recursive pairs (type, channel) as (
    select * from (
      select t.type, unnest(pgbell.channels_by_default(t.type, tenant))
      from (select distinct e ->> 'type' as type from jsonb_array_elements(entries) e) t
      union select n.type::text collate "default", unnest(n.via[:50]) from @notifications@ n where n.id = any (latest_ids)
      -- A rule that names both speaks of rows that bring `via`, and lets the recipient opt out before the first.
      union select r.type, r.channel from pgbell.rules r where r.type <> '*' and r.channel <> '*' and r.by_default is not false
        and r.tenant in (tenant, '*')
      -- Who has muted a type's inbox too has no rows of it, and must be able to turn the channel on again.
      union select p.type, p.channel from pgbell.preferences p
      where p.notifiable_id = recipient_id and p.notifiable_type = recipient_type and not p.enabled and p.tenant in (tenant, '*')
    ) direct
    union select pairs.type, (pgbell.rule_of(pairs.type, pairs.channel, tenant)).fallback from pairs
    where pairs.channel in (select r.channel from pgbell.rules r where r.fallback is not null)
      or exists (select from pgbell.rules r where r.fallback is not null and r.channel = '*')
  )
  select jsonb_object_agg(t.type, t.channels) into sent from (
    select named.type, jsonb_object_agg(pairs.channel, true) as channels
    from pairs, unnest(array[pairs.type, '*']) named (type) where named.type is not null and pairs.channel is not null group by 1
  ) t;
  addressed := array(
    select e ->> 'channel' from jsonb_array_elements(entries) e
    where case when e ->> 'type' = '*' and sent -> '*' ? (e ->> 'channel')
      then pgbell.may_have_address(recipient_type, recipient_id, e ->> 'channel', tenant) end
  );
  return (
    select jsonb_agg(e.entry || case
      when e.entry ->> 'channel' in ('*', 'inbox') then '{}'
      when sent #> array[e.entry ->> 'type', e.entry ->> 'channel'] is null then '{"missing": "rule"}'
      when e.entry ->> 'channel' <> all (addressed) then '{"missing": "address"}'
      else '{}'::jsonb
    end order by e.place)
    from jsonb_array_elements(entries) with ordinality e (entry, place)
  );
end $$;

-- It is not STABLE, so that it takes its snapshot after any wait for the table: a rewritten table is empty to older ones.
create or replace function pgbell.read_preferences(recipient_type text, given_id text, scope jsonb, given_tenant text, with_missing boolean)
returns json
language plpgsql set timezone = @time_zone@ set row_security = off set jit = off as $$
declare
  max_rows constant integer := 200;
  typed_id constant @id_type@ := pgbell.to_id(given_id);
  condition constant text := pgbell.selection_condition(recipient_type, given_id, 'all', null, '{}', scope - 'scope');
  tenant constant text := pgbell.tenant_of_request(given_tenant, scope, false);
  latest_ids uuid[];
  answer jsonb;
begin
  execute format('select array(%s)', pgbell.page_query('n.id',
    concat_ws(' and ', condition, 'coalesce(pgbell.tenant_of(n.*) = ' || quote_literal(nullif(tenant, '*')) || ', true)')))
  into latest_ids using recipient_type, typed_id, null::timestamptz, null::uuid, max_rows;
  answer := pgbell.list_preferences(recipient_type, given_id, tenant, latest_ids);
  if with_missing then
    answer := jsonb_set(answer, '{preferences}',
      pgbell.mark_missing(recipient_type, coalesce(typed_id::text, given_id), tenant, answer -> 'preferences', latest_ids));
  end if;
  return answer || case when tenant = '*' then '{}' else jsonb_build_object('tenant', jsonb_build_object(
    'id', tenant, 'name', (select t.name from pgbell.tenants t where t.id = tenant), 'walled', pgbell.tenants_in(scope -> 'wall') is not null
  )) end;
end $$;
