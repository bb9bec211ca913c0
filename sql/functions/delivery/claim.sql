-- Claim: finding due deliveries, and leasing them to a node. No rule and no hook runs here.
--
-- Statistics from an empty queue must not tempt the planner to walk a full one. So throughout this folder, rows are
-- found by `= any` or by a lateral subquery and not by a join, and a filter that must use no index is written `state || ''`.

-- The types that are defined in code, but not in that of a node whose own are the JSON list `own_types`.
create or replace function pgbell.types_of_other_nodes(own_types jsonb) returns text[]
language plpgsql stable as $$
begin
  return array(select d.type from pgbell.definitions d where not own_types ? d.type);
end $$;

create or replace function pgbell.digest_has_types(digest uuid, types text[]) returns boolean
language plpgsql stable as $$
begin
  return exists (select from pgbell.deliveries d where d.digest_id = digest and d.type = any (types));
end $$;

-- Whether a delivery has a row of one of these types. It is inlined.
create or replace function pgbell.has_types(delivery pgbell.deliveries, types text[]) returns boolean
language sql stable as $$
  select case when delivery.digest_key is null then delivery.type = any (types)
    else types <> '{}' and pgbell.digest_has_types(coalesce(delivery.sibling_of, delivery.id), types) end
$$;

-- Leases up to `wanted` due deliveries of one priority, oldest first. Starting at `since` spares the walk over index
-- entries that vacuum has yet to remove. `passed_over` holds values of `recipient` whose deliveries are left.
-- It answers each delivery as it waited, so that the node can put it back unchanged.
create or replace function pgbell.claim_deliveries(
  on_channel text, of_large boolean, of_priority integer, since timestamptz, passed_over integer[], wanted integer, lease_time interval,
  own_types jsonb default '[]'
) returns json
language plpgsql security definer set search_path = pg_catalog, pg_temp set plan_cache_mode = force_generic_plan set jit = off
set enable_seqscan = off set enable_bitmapscan = off set enable_sort = off as $$
declare
  present constant timestamptz := pgbell.clock();
  others constant text[] := pgbell.types_of_other_nodes(own_types);
  ids uuid[];
  claimed json;
begin
  select array_agg(due.id), coalesce(json_agg(due), '[]') into ids, claimed from (
    select d.id, d.lease + 1 as lease, pgbell.to_ms(d.run_at) as "runAt", d.reason, d.recheck,
      case when d.detail is not null then pgbell.printable(d.detail) end as detail, hashtext(coalesce(d.notifiable_id, d.address, '')) as recipient
    from pgbell.deliveries d
    where d.state = 'queued' and (d.channel, d.large, d.priority) = (on_channel, of_large, of_priority)
      and d.run_at between since and present and hashtext(coalesce(d.notifiable_id, d.address, '')) <> all (passed_over)
      and not pgbell.has_types(d.*, others)
      -- It would show a repeat whose signal, finding nothing waiting, would then send the same again. One that keeps failing holds nothing back.
      and not exists (select from pgbell.delivery_signals s where s.id = d.notification_id and s.kind = 'surfaced' and s.failures < 5 offset 0)
    order by d.run_at limit wanted for no key update skip locked
  ) due;
  update pgbell.deliveries d
  set state = 'sending', reason = null, detail = null, recheck = false, paused_by = null,
    lease = d.lease + 1, attempts = d.attempts + 1, run_at = present + lease_time
  where d.id = any (ids);
  return json_build_object('now', pgbell.to_ms(present), 'claimed', claimed);
end $$;

-- The first delivery of each part of the queue that a claim can ask for.
create or replace function pgbell.queue_heads() returns table (channel text, large boolean, priority integer, run_at timestamptz)
language plpgsql stable security definer set search_path = pg_catalog, pg_temp set enable_seqscan = off set enable_sort = off set jit = off as $$
#variable_conflict use_variable
begin
  select '', false, 0 into channel, large, priority;
  loop
    select d.channel, d.large, d.priority, d.run_at into channel, large, priority, run_at from pgbell.deliveries d
    where d.state = 'queued' and d.run_at is not null and (d.channel, d.large, d.priority) > (channel, large, priority)
    order by d.channel, d.large, d.priority, d.run_at limit 1;
    exit when not found;
    return next;
  end loop;
end $$;

-- When a node next has something to do: a signal, a scheduled row, the end of a lease or a pause, or a queued delivery.
create or replace function pgbell.deliveries_due_at() returns timestamptz
language plpgsql stable security definer set search_path = pg_catalog, pg_temp set enable_seqscan = off set enable_sort = off set jit = off as $$
declare
  present constant timestamptz := pgbell.clock();
begin
  if exists (select from pgbell.delivery_signals s where s.retry_at is null) then
    return now();
  end if;
  return clock_timestamp() + (greatest(present, least(
    present + interval '1 hour',
    (select min(s.retry_at) from pgbell.delivery_signals s),
    (select d.run_at from pgbell.deliveries d where d.state in ('scheduled', 'sending') and d.run_at is not null order by d.run_at limit 1),
    (select min(p.probe_at) from pgbell.awaited_probes() p),
    (select min(q.run_at) from pgbell.queue_heads() q)
  )) - present);
end $$;
