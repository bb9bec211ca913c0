-- Finish: recording what a node has decided, or what came of its attempts. src/delivery/queue/changes.ts has the shapes.

-- What an outcome means beyond its own delivery. A row that is locked or refuses the change is left alone, so that no
-- outcome waits long for it; the next delivery to meet the same answer tries again.
create or replace function pgbell.apply_effect(delivery_id uuid, effect jsonb) returns void
language plpgsql set lock_timeout = '700ms' as $$
declare
  delivery pgbell.deliveries;
begin
  select * into delivery from pgbell.deliveries d where d.id = delivery_id;
  case effect ->> 'kind'
    when 'pause' then
      perform pgbell.start_pause(delivery.channel, effect ->> 'address', effect ->> 'reason', delivery.detail,
        (effect ->> 'askedMs')::double precision * interval '1 ms', delivery.id);
    when 'block' then
      perform pgbell.block_address(delivery, array(select jsonb_array_elements_text(effect -> 'spellings')), delivery.detail);
    when 'move' then
      with moved as (
        delete from pgbell.routes r
        where (r.notifiable_id, r.notifiable_type, r.channel, r.address) = (delivery.notifiable_id, delivery.notifiable_type, delivery.channel, effect ->> 'from')
        returning r as route
      )
      insert into pgbell.routes select (jsonb_populate_record(m.route, jsonb_build_object('address', delivery.address))).* from moved m
      on conflict do nothing;
  end case;
exception when others then
  return;
end $$;

-- `changes` has each change under its delivery's id. It counts only under the number of its lease, which it raises, so
-- recording it twice is harmless. The answer is the ids that another transaction has locked; the node keeps those for later.
create or replace function pgbell.finish_deliveries(changes jsonb) returns uuid[]
language plpgsql security definer set search_path = pg_catalog, pg_temp set lock_timeout = '200ms' set plan_cache_mode = force_generic_plan
set enable_seqscan = off set jit = off as $$
declare
  present constant timestamptz := pgbell.clock();
  ids constant uuid[] := array(select jsonb_object_keys(changes)::uuid);
  held constant uuid[] := array(select d.id from pgbell.deliveries d where d.id = any (ids) for no key update skip locked);
  done record;
begin
  with changed as (
    update pgbell.deliveries d
    set lease = d.lease + 1, digest_id = null, type = coalesce(changes -> d.id::text ->> 'type', d.type),
      tenant = case when changes -> d.id::text ? 'tenant' then changes -> d.id::text ->> 'tenant' else d.tenant end,
      (state, reason, detail, provider_id, run_at, recheck, large, attempts, failures, handed_back, history, address, routed_at, silent_since, finished_at) = (
        select c.state, c.reason, c.detail, c."providerId",
          -- A setting that changed since the load may have ended the wait.
          case when d.recheck and c."isRevocable" then present else coalesce(to_timestamp(c.until / 1000), present + c."waitMs" * interval '1 ms') end,
          (d.recheck and c."isRevocable" or c.recheck) is true, d.large or c.large is true, d.attempts + c.attempts, d.failures + coalesce(c.failures, 0),
          d.handed_back + (c.outcome is not distinct from 'paused')::integer,
          case when c.outcome is null then d.history else pgbell.with_attempt(d.history, jsonb_build_object(
            'attempt', d.attempts + greatest(c.attempts, 0), 'at', present, 'outcome', c.outcome, 'error', c.detail, 'ms', c.ms, 'note', c.note
          )) end,
          coalesce(c.address, d.address), coalesce(d.routed_at, case when c.address is not null then present end),
          case when c."isAnswered" is not true then d.silent_since end, case when c.state not in ('queued', 'scheduled') then present end
        from jsonb_to_record(changes -> d.id::text) c (
          state text, reason text, detail text, until double precision, "waitMs" double precision, attempts integer, failures integer,
          outcome text, ms integer, note text, address text, "providerId" text, large boolean, recheck boolean, "isRevocable" boolean, "isAnswered" boolean
        )
      )
    where d.id = any (held) and d.lease = (changes -> d.id::text -> 'lease')::integer and d.finished_at is null
    returning d.id, d.channel, d.address, d.state, d.reason, changes -> d.id::text as change
  )
  select
    array(select c.id from changed c where c.change ? 'leavesSignal') as signalling,
    array(select c.id from changed c where c.reason = 'digest_empty') as emptied,
    (select jsonb_object_agg(c.id, c.change -> 'effect') from changed c where c.change ? 'effect') as effects,
    -- An account is cleared when its probe is sent, and an address by the answer to its probe or, if it was only quiet, by any.
    case when exists (select from pgbell.pauses p where p.scope <> 'rate') then array(
      select p.ctid from pgbell.pauses p where p.probe_id = any (array(select c.id from changed c where c.state = 'sent')) and p.scope = 'account'
      union all
      select (
        select p.ctid from pgbell.pauses p where (p.channel, p.scope, p.address_hash) = (c.channel, 'address', pgbell.address_hash(c.address))
          and (p.probe_id = c.id or p.reason <> 'address_paused')
      ) from changed c where c.change -> 'isAnswered' = 'true'
    ) end as disproved
  into done;

  if array_remove(done.disproved, null) <> '{}' then
    begin
      delete from pgbell.pauses p where p.ctid = any (done.disproved);
    exception when lock_not_available then
      -- The next probe ends it.
    end;
  end if;
  if done.effects is not null then
    perform pgbell.apply_effect(e.key::uuid, e.value) from jsonb_each(done.effects) e;
  end if;
  if done.emptied <> '{}' then
    -- A row may have joined the digest since it was loaded.
    update pgbell.deliveries d set state = 'queued', reason = 'collecting', detail = null, run_at = present, finished_at = null, recheck = true
    where d.id = any (done.emptied) and exists (select from pgbell.deliveries m where m.digest_id = d.id);
  end if;
  if done.signalling <> '{}' then
    insert into pgbell.delivery_signals (kind, id) select 'ended', unnest(done.signalling);
    perform pgbell.wake_workers();
  end if;
  return array(select d.id from pgbell.deliveries d where cardinality(held) < cardinality(ids) and d.id = any (ids) and d.id <> all (held));
end $$;

-- A history keeps its last 50 attempts.
create or replace function pgbell.with_attempt(history jsonb, attempt jsonb) returns jsonb
language sql immutable as $$
  select case when jsonb_array_length(history) >= 50 then history - 0 else history end || jsonb_strip_nulls(attempt)
$$;
