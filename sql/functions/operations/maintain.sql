-- Deletes up to max_rows events that a snapshot from one retention period ago already saw. Going by a row's age
-- instead would lose the events of a long transaction. Answers whether more may be left.
create or replace function pgbell.prune_log(retention interval, max_rows integer) returns boolean
language plpgsql security definer set search_path = pg_catalog, pg_temp set enable_seqscan = off set jit = off as $$
declare
  moment constant timestamptz := pgbell.clock();
  horizon pg_snapshot;
  horizon_time timestamptz;
  deleted integer;
begin
  if not pg_try_advisory_xact_lock(x'706762656c6c0003'::bigint) or pgbell.current_epoch() is null then
    return false;
  end if;
  insert into pgbell.checkpoints (taken_at, snapshot)
  select pgbell.clock(), pg_current_snapshot()
  where not exists (select from pgbell.checkpoints c where c.taken_at > moment - retention / 60);

  select c.snapshot, c.taken_at into horizon, horizon_time
  from pgbell.checkpoints c where c.taken_at <= moment - retention order by c.taken_at desc limit 1;
  if not found then
    return false;
  end if;
  update pgbell.checkpoints c set pruned = true where c.taken_at = horizon_time and not c.pruned;
  delete from pgbell.checkpoints c where c.taken_at < horizon_time;
  delete from pgbell.epochs e where e.id < (select max(latest.id) from pgbell.epochs latest);
  delete from pgbell.stuck_rows s where s.retry_at < moment - interval '5 minutes';
  delete from pgbell.snoozes s where s.id = any (array(
    select old.id from pgbell.snoozes old where old.until < moment - interval '1 hour' limit max_rows for update skip locked
  ));

  delete from pgbell.events e where e.ctid = any (array(
    select old.ctid from pgbell.events old
    where old.seq > 0 and old.xid < pg_snapshot_xmax(horizon) and pg_visible_in_snapshot(old.xid, horizon)
    limit max_rows
  ));
  get diagnostics deleted = row_count;
  return deleted = max_rows;
end $$;

-- The log's size on disk with its indexes, and the age of its first event.
create or replace function pgbell.log_size(out bytes double precision, out oldest_seconds double precision)
language sql security definer set search_path = pg_catalog, pg_temp set enable_seqscan = off set jit = off as $$
  select pg_total_relation_size('pgbell.events'), greatest(0, date_part('epoch', now()) - (
    select e.logged_ms / 1000.0 from pgbell.events e where e.seq > 0 order by e.xid limit 1
  ))
$$;

-- Deletes up to max_rows notifications that were read over `age` ago, and answers whether more may be left. A snoozed
-- row is spared. With the index notifications_pgbell_read_idx it reads only the rows that it deletes.
create or replace function pgbell.prune_read(age interval, max_rows integer) returns boolean
language plpgsql security definer
set search_path = pg_catalog, pg_temp set timezone = @time_zone@ set row_security = off
set enable_seqscan = off set enable_bitmapscan = off set jit = off as $$
#variable_conflict use_variable
declare
  read_before constant timestamptz := pgbell.clock() - age;
  old uuid[];
begin
  if age <= interval '0' then
    perform pgbell.fail(400, 'age_invalid', 'The age of read notifications to prune is not positive.',
      'Give an interval such as "30 days".');
  end if;
  old := array(
    select n.id from @notifications@ n
    where n.read_at <= read_before and n.deliver_at is null and not pgbell.is_stuck(n.id, 'delete')
    order by n.read_at limit max_rows for update skip locked
  );
  return not pgbell.sweep_rows('delete', old) or cardinality(old) = max_rows;
end $$;

-- The upkeep that nodes do by themselves, for cron while none runs. Its options, `retention`, `prune_read_after` and
-- `delivery_retention`, are intervals. A call is one transaction, so it deletes at most 50,000 read rows, and leaves the
-- rest to the next call.
create or replace function pgbell.maintain(options jsonb default '{}') returns void
language plpgsql security definer set search_path = pg_catalog, pg_temp as $$
begin
  perform pgbell.check_feed(null);
  while pgbell.sweep_due(1000) loop end loop;
  if options ->> 'prune_read_after' is not null then
    for batch in 1 .. 50 loop
      exit when not pgbell.prune_read((options ->> 'prune_read_after')::interval, 1000);
    end loop;
  end if;
  while pgbell.prune_log(coalesce((options ->> 'retention')::interval, '1 hour'), 10000) loop end loop;
  while pgbell.prune_deliveries(coalesce((options ->> 'delivery_retention')::interval, '30 days'), 5000) loop end loop;
  perform pgbell.run_watches();
end $$;
