-- Which channels have a node, and how their queues stand.

-- Notes that a node serves these channels. A delivery ages only while none does, so `served_since` starts anew after a
-- gap of over `max_age`. A node that is starting may have a corrected setting, so its accounts are probed at once,
-- unless the provider named a time.
create or replace function pgbell.offer_channels(names text[], max_age interval, is_starting boolean) returns void
language sql security definer set search_path = pg_catalog, pg_temp as $$
  update pgbell.delivery_channels c
  set offered_at = pgbell.clock(), served_since = case when c.offered_at > pgbell.clock() - max_age then c.served_since else pgbell.clock() end
  where c.channel in (select o.channel from pgbell.delivery_channels o where o.channel = any (names) for update skip locked);
  insert into pgbell.delivery_channels (channel, offered_at, served_since)
  select name, pgbell.clock(), pgbell.clock() from unnest(names) name where not exists (select from pgbell.delivery_channels c where c.channel = name)
  order by name on conflict do nothing;
  update pgbell.pauses p set until = pgbell.clock(), failures = 1 where p.ctid = any (array(
    select o.ctid from pgbell.pauses o
    where is_starting and o.scope = 'account' and o.channel = any (names) and not o.wait_was_asked for no key update skip locked
  ));
$$;

-- Fails up to 200 deliveries, overdue by `grace`, of a channel that no node has had for `max_age`. While one has, it may
-- only be restarting, and they wait. Answers how many it failed.
create or replace function pgbell.fail_unserved(on_channel text, why text, max_age interval, grace interval, own_types jsonb) returns integer
language plpgsql security definer set search_path = pg_catalog, pg_temp set enable_seqscan = off set jit = off as $$
declare
  present constant timestamptz := pgbell.clock();
  others constant text[] := pgbell.types_of_other_nodes(own_types);
  count integer;
begin
  if exists (select from pgbell.delivery_channels c where c.channel = on_channel and c.offered_at > present - max_age) then
    return 0;
  end if;
  with failed as (
    update pgbell.deliveries d set state = 'failed', reason = 'channel_off', detail = why, run_at = null, finished_at = present
    where d.id = any (array(
      select q.id from pgbell.deliveries q
      -- The node knows a name that is not printable only with question marks.
      where q.state = 'queued' and q.run_at < present - grace and q.channel = any (case when strpos(on_channel, '?') = 0 then array[on_channel]
        else array(select h.channel from pgbell.queue_heads() h where pgbell.printable(h.channel) = on_channel) end)
        and not pgbell.has_types(q.*, others)
      limit 200 for no key update skip locked
    ))
    returning d.id
  )
  insert into pgbell.delivery_signals (kind, id) select 'ended', f.id from failed f;
  get diagnostics count = row_count;
  return count;
end $$;

create or replace function pgbell.delivery_stats(options jsonb default '{}') returns table (
  channel text, queued bigint, due bigint, oldest_due_seconds double precision, dead_letters bigint,
  account_paused boolean, paused_addresses bigint
)
language sql stable security definer set search_path = pg_catalog, pg_temp set jit = off as $$
  with waiting as (
    select d.channel, count(*) as queued, count(*) filter (where d.run_at <= (select pgbell.clock())) as due, min(d.run_at) as first_at
    from pgbell.deliveries d where d.state = 'queued' and d.run_at is not null group by d.channel
  ), failed as (
    select d.channel, count(*) as dead_letters from pgbell.deliveries d where d.state = 'failed' group by d.channel
  ), paused as (
    select p.channel, bool_or(p.scope = 'account') as account, count(*) filter (where p.scope = 'address') as addresses
    from pgbell.pauses p group by p.channel
  )
  select pgbell.printable(channel), coalesce(w.queued, 0), coalesce(w.due, 0),
    greatest(date_part('epoch', pgbell.clock()) - date_part('epoch', w.first_at), 0), coalesce(f.dead_letters, 0),
    coalesce(p.account, false), coalesce(p.addresses, 0)
  from pgbell.delivery_channels c full join waiting w using (channel) full join failed f using (channel) full join paused p using (channel)
  -- A `via` may name any number of channels. Those that a node has come first.
  order by c.offered_at desc nulls last, 1 limit 100
$$;

comment on function pgbell.delivery_stats is 'For each side channel, up to 100: what is queued and due, how overdue, its dead letters and its pauses.';
