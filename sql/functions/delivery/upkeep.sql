-- Acting on signals and on time. One node at a time does it, so that no two act on the same notification.

-- Answers false if the signal must be tried again shortly.
create or replace function pgbell.act_on_signal(signal pgbell.delivery_signals) returns boolean
language plpgsql as $$
begin
  case signal.kind
    when 'ended' then
      perform pgbell.follow_up(signal.id);
    when 'review' then
      perform pgbell.review_deliveries(signal);
    when 'resumed' then
      if pgbell.call_back(signal.subject, 1000, true) = 1000 then
        insert into pgbell.delivery_signals (kind, subject) values (signal.kind, signal.subject);
      end if;
    else
      return pgbell.sync_deliveries(signal);
  end case;
  return true;
end $$;

-- Answers whether it acted on a signal. Leases that have run out are ended only if `take_over`. It ends well within
-- deadlock_timeout, so no transaction that waits for it is taken for deadlocked.
create or replace function pgbell.tend_queue(take_over boolean) returns boolean
language plpgsql security definer set search_path = pg_catalog, pg_temp set row_security = off set lock_timeout = '50ms'
set enable_seqscan = off set enable_bitmapscan = off set jit = off set plan_cache_mode = force_generic_plan as $$
declare
  -- Each signal has a subtransaction, and over 64 of those would slow every snapshot on the server.
  max_signals constant integer := 60;
  max_rows constant integer := 200;
  -- Some may turn out to be no longer wanted. The others go back to waiting.
  probes_at_once constant integer := 10;
  lost constant text := 'The node gave no outcome before its lease ended.';
  present constant timestamptz := pgbell.clock();
  deadline constant timestamptz := clock_timestamp() + interval '100 ms';
  signal pgbell.delivery_signals;
  acted boolean := false;
begin
  if not pg_try_advisory_xact_lock(x'706762656c6c0d01'::bigint) then
    return false;
  end if;
  -- A lost delivery is as overdue as its lease, so that the maximum age applies after a long outage. A scheduled one is
  -- looked at by way of a signal.
  with due as (
    select d.id, d.state, d.run_at from pgbell.deliveries d
    where d.state in ('scheduled', 'sending') and d.run_at <= present and (take_over or d.state || '' = 'scheduled')
    order by d.run_at limit max_rows for no key update skip locked
  ), expired as (
    update pgbell.deliveries d
    set state = 'queued', reason = 'lease_expired', detail = lost, failures = d.failures + 1,
      history = pgbell.with_attempt(d.history, jsonb_build_object('attempt', d.attempts, 'at', present, 'outcome', 'lost', 'error', lost))
    where d.id = any (array(select due.id from due where due.state = 'sending'))
  ), scheduled as (
    update pgbell.deliveries d set run_at = present + interval '1 minute'
    where d.id = any (array(select due.id from due where due.state = 'scheduled')) returning d.id, d.notification_id, d.priority
  )
  insert into pgbell.delivery_signals (kind, id, at, rank) select 'due', s.notification_id, due.run_at, s.priority from scheduled s join due using (id);

  perform pgbell.call_back(p.key, probes_at_once, false) from pgbell.awaited_probes() p where p.probe_at <= present;

  for signal in
    select * from pgbell.delivery_signals s where s.retry_at is null or s.retry_at <= present
    order by s.rank desc, s.seq limit max_signals for update skip locked
  loop
    acted := true;
    begin
      delete from pgbell.delivery_signals s where s.seq = signal.seq;
      if not pgbell.act_on_signal(signal) then
        raise lock_not_available using message = 'A node has the delivery in hand.';
      end if;
    exception when others then
      update pgbell.delivery_signals s
      set failures = s.failures + 1, error = pgbell.printable(left(sqlerrm, 500)), retry_at = present + case sqlstate
        when '55P03' then least(s.failures + 1, 25) * interval '200 ms' else least(3 ^ least(s.failures, 10), 3600) * interval '1 second' end
      where s.seq = signal.seq;
    end;
    exit when clock_timestamp() > deadline;
  end loop;
  return acted;
end $$;

-- Deletes up to max_rows deliveries that ended over `keep` ago, with what they digested. Those that a cap still counts
-- stay. Answers whether more may be left.
create or replace function pgbell.prune_deliveries(keep interval, max_rows integer) returns boolean
language plpgsql security definer set search_path = pg_catalog, pg_temp set row_security = off set enable_seqscan = off set jit = off as $$
#variable_conflict use_variable
declare
  present constant timestamptz := pgbell.clock();
  -- In seconds, since a short interval can be written with parts that overflow a timestamp.
  longest_cap constant interval := (
    select make_interval(secs => least(greatest(max(date_part('epoch', r.cap_window)), 86400), 372 * 86400)) from pgbell.rules r
  );
  ended constant uuid[] := array(
    select d.id from pgbell.deliveries d
    where d.finished_at < present - keep and (d.cap_key is null or d.routed_at < present - longest_cap)
    order by d.finished_at limit max_rows for update skip locked
  );
  members constant uuid[] := array(select m.id from pgbell.deliveries m where m.digest_id = any (ended) limit max_rows for update skip locked);
begin
  -- A pause behind which anything waits is probed at least hourly, so an older one holds nothing back.
  delete from pgbell.pauses p where p.ctid = any (array(
    select o.ctid from pgbell.pauses o
    where o.until < present - case o.scope when 'rate' then interval '2 days' else interval '2 hours' end for update skip locked
  ));
  -- A muted row was kept for a retry that now cannot come.
  with pruned as (
    delete from pgbell.deliveries d where d.id = any (members || case when cardinality(members) < max_rows then ended end) returning d.notification_id
  )
  insert into pgbell.delivery_signals (kind, id) select 'due', p.notification_id from pruned p
  where (select pgbell.is_muted_row(n.deliver_at) from @notifications@ n where n.id = p.notification_id);
  return max_rows in (cardinality(members), cardinality(ended));
end $$;
