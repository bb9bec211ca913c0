-- Deletes up to max_rows events that a snapshot from one retention period ago already saw. Going by a row's age
-- instead would lose the events of a long transaction. Answers whether more may be left.
create or replace function pgbell.prune_log(retention interval, max_rows integer) returns boolean
language plpgsql security definer set search_path = pg_catalog, pg_temp set enable_seqscan = off set jit = off as $$
declare
  horizon pg_snapshot;
  horizon_time timestamptz;
  deleted integer;
begin
  if not pg_try_advisory_xact_lock(x'706762656c6c0003'::bigint) or pgbell.current_epoch() is null then
    return false;
  end if;
  insert into pgbell.checkpoints (taken_at, snapshot)
  select clock_timestamp(), pg_current_snapshot()
  where not exists (select from pgbell.checkpoints c where c.taken_at > now() - retention / 60);

  select c.snapshot, c.taken_at into horizon, horizon_time
  from pgbell.checkpoints c where c.taken_at <= now() - retention order by c.taken_at desc limit 1;
  if not found then
    return false;
  end if;
  update pgbell.checkpoints c set pruned = true where c.taken_at = horizon_time and not c.pruned;
  delete from pgbell.checkpoints c where c.taken_at < horizon_time;
  delete from pgbell.epochs e where e.id < (select max(latest.id) from pgbell.epochs latest);
  delete from pgbell.stuck_rows s where s.retry_at < now() - interval '1 minute';

  delete from pgbell.events e where e.ctid = any (array(
    select old.ctid from pgbell.events old
    where old.seq > 0 and old.xid < pg_snapshot_xmax(horizon) and pg_visible_in_snapshot(old.xid, horizon)
    limit max_rows
  ));
  get diagnostics deleted = row_count;
  return deleted = max_rows;
end $$;

-- The upkeep that nodes do by themselves, for cron while none runs. `options.retention` is an interval.
create or replace function pgbell.maintain(options jsonb default '{}') returns void
language plpgsql security definer set search_path = pg_catalog, pg_temp as $$
begin
  perform pgbell.check_feed();
  while pgbell.sweep_due(1000) loop end loop;
  while pgbell.prune_log(coalesce((options ->> 'retention')::interval, '1 hour'), 10000) loop end loop;
end $$;
