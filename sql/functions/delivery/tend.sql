-- Acting on signals and on time. One worker at a time does it, so that no two act on the same notification.

-- Brings a notification's deliveries in line with its row. `kind` is a signal's, and `at` when the row became due.
create or replace function pgbell.reconcile(notification uuid, kind text, at timestamptz) returns void
language plpgsql set timezone = @time_zone@ as $$
declare
  present record;
  stored boolean;
  channels text[];
  delivery pgbell.deliveries;
  unsent text[] := '{}';
  first_time boolean := kind = 'inserted';
begin
  select n.notifiable_type::text, n.notifiable_id::text, coalesce(n.type::text, '') as type, n.via,
    n.deliver_at::timestamptz into present
  from @notifications@ n where n.id = notification;
  stored := found;
  channels := array(
    select c.channel from pgbell.side_channels(coalesce(present.via, pgbell.default_channels(present.type))) c where stored
  );
  for delivery in
    select * from pgbell.deliveries d
    where d.notification_id = notification and d.payload is null and d.state || '' in ('scheduled', 'queued', 'digested')
      and (d.digest_id is null or exists (
        select from pgbell.deliveries digest where digest.id = d.digest_id and digest.routed_at is null and digest.finished_at is null
      ))
    for update of d
  loop
    if not stored then
      perform pgbell.settle(delivery, 'cancelled', 'deleted', 'The notification was deleted, or expired.');
    elsif delivery.state <> 'scheduled' then
      -- A retry for one of several addresses would not bring the news to the others.
      continue when delivery.sibling_of is not null or exists (select from pgbell.deliveries d where d.sibling_of = delivery.id);
      unsent := unsent || delivery.channel;
    elsif present.deliver_at is not null then
      perform pgbell.settle(delivery, 'scheduled', 'scheduled', null, greatest(present.deliver_at, now() + interval '1 minute'));
      unsent := unsent || delivery.channel;
    elsif delivery.channel <> all (channels) and delivery.fallback_of is null then
      perform pgbell.settle(delivery, 'cancelled', 'via_changed', 'The channel was taken off the row before it was due.');
      first_time := true;
    else
      update pgbell.deliveries d
      set state = 'queued', reason = null, due_at = greatest(at, d.created_at), run_at = greatest(at, d.created_at)
      where d.id = delivery.id;
      unsent := unsent || delivery.channel;
      first_time := true;
    end if;
  end loop;

  if first_time or kind = 'surfaced' then
    insert into pgbell.deliveries (notification_id, notifiable_type, notifiable_id, type, channel, due_at, run_at)
    select notification, present.notifiable_type, present.notifiable_id, present.type, channel, at, at
    from unnest(channels) channel
    where channel <> all (unsent) and (kind = 'surfaced' or channel not in (
      select d.channel from pgbell.deliveries d where d.notification_id = notification
    ));
  end if;
end $$;

-- Once a message has reached none of its addresses, its notifications go to their rules' fallback channels. A channel
-- that the same send has used is not used again, which also ends any circle of fallbacks.
create or replace function pgbell.fall_back(undelivered uuid) returns void
language plpgsql as $$
declare
  first_id constant uuid := (select coalesce(d.sibling_of, d.id) from pgbell.deliveries d where d.id = undelivered);
  source pgbell.deliveries;
  fallback text;
begin
  if exists (
    select from pgbell.deliveries d
    where (d.id = first_id or d.sibling_of = first_id) and d.state || '' in ('scheduled', 'queued', 'sending', 'sent')
  ) then
    return;
  end if;
  for source in
    select * from pgbell.deliveries d where (d.id = first_id or d.digest_id = first_id) and d.digest_key is null
  loop
    fallback := left((pgbell.rule_for(source.type, source.channel)).fallback, 64);
    insert into pgbell.deliveries (notification_id, notifiable_type, notifiable_id, type, channel, payload, fallback_of, created_at)
    select source.notification_id, source.notifiable_type, source.notifiable_id, source.type, fallback, source.payload,
      source.id, source.created_at
    where fallback is not null and not exists (
      select from pgbell.deliveries d
      where d.notification_id = source.notification_id and d.channel || '' = fallback and d.created_at >= source.created_at
    );
  end loop;
end $$;

-- Acts on up to max_rows signals, scheduled deliveries and, if `take_over`, leases that ran out. Answers whether it did
-- anything.
create or replace function pgbell.tend_deliveries(max_rows integer, max_attempts integer, take_over boolean) returns boolean
language plpgsql security definer set search_path = pg_catalog, pg_temp set row_security = off
set enable_seqscan = off set enable_bitmapscan = off set jit = off set plan_cache_mode = force_generic_plan as $$
declare
  lost constant text := 'The node gave no outcome before its lease ended.';
  signal pgbell.delivery_signals;
  delivery pgbell.deliveries;
  acted boolean := false;
begin
  if not pg_try_advisory_xact_lock(x'706762656c6c0d01'::bigint) then
    return false;
  end if;
  for signal in select * from pgbell.delivery_signals s order by s.seq limit max_rows loop
    acted := true;
    delete from pgbell.delivery_signals s where s.seq = signal.seq;
    if signal.kind = 'undelivered' then
      perform pgbell.fall_back(signal.id);
    else
      perform pgbell.reconcile(signal.id, signal.kind, signal.at);
    end if;
  end loop;

  for delivery in
    select * from pgbell.deliveries d
    where d.state in ('scheduled', 'sending') and d.run_at <= now() and (take_over or d.state || '' = 'scheduled')
    order by d.run_at limit max_rows for update skip locked
  loop
    acted := true;
    if delivery.state = 'scheduled' then
      perform pgbell.reconcile(delivery.notification_id, 'due', delivery.run_at);
    else
      update pgbell.deliveries d set history = pgbell.with_attempt(d.history, d.attempts, 'lost', lost, null)
      where d.id = delivery.id;
      -- It is as overdue as its lease, so that the maximum age applies after a long outage.
      perform pgbell.retry_later(delivery, max_attempts, 'lease_expired', lost, delivery.run_at - clock_timestamp());
    end if;
  end loop;
  return acted;
end $$;

-- For each channel that has a queue, the milliseconds until its first delivery is due; negative if it is overdue.
create or replace function pgbell.delivery_queues() returns table (channel text, wait_ms double precision)
language plpgsql stable security definer
set search_path = pg_catalog, pg_temp set enable_seqscan = off set enable_sort = off set jit = off as $$
declare
  previous text := '';
begin
  loop
    select d.channel, 1000 * (date_part('epoch', d.run_at) - date_part('epoch', clock_timestamp())) into channel, wait_ms
    from pgbell.deliveries d where d.state = 'queued' and d.run_at is not null and d.channel > previous
    order by d.channel, d.run_at limit 1;
    exit when not found;
    previous := channel;
    return next;
  end loop;
end $$;

create or replace function pgbell.offer_channels(names text[]) returns void
language sql security definer set search_path = pg_catalog, pg_temp as $$
  insert into pgbell.delivery_channels (channel) select name from unnest(names) name order by name
  on conflict (channel) do update set offered_at = now()
$$;

-- Fails up to max_rows due deliveries of a channel that no node has had for `max_age`. While one has, it may only be
-- restarting, and they wait. Answers how many it failed.
create or replace function pgbell.fail_unoffered(on_channel text, why text, max_age interval, grace interval, max_rows integer)
returns integer
language plpgsql security definer set search_path = pg_catalog, pg_temp set enable_seqscan = off set jit = off as $$
declare
  delivery pgbell.deliveries;
  failed integer := 0;
begin
  if exists (select from pgbell.delivery_channels c where c.channel = on_channel and c.offered_at > now() - max_age) then
    return 0;
  end if;
  for delivery in select * from pgbell.lock_due(on_channel, '-infinity', max_rows) d where d.run_at < now() - grace loop
    perform pgbell.settle(delivery, 'failed', 'channel_off', why);
    failed := failed + 1;
  end loop;
  return failed;
end $$;
