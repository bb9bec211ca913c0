-- An epoch is a stretch of time in which the log misses no change. A cursor from another epoch gets `reset`.

create or replace function pgbell.epoch_lock() returns bigint
language sql immutable as $$
  select x'706762656c6c0002'::bigint
$$;

-- Null after a crash or failover, which empties the table, and in a restored dump, where the table has another oid.
create or replace function pgbell.current_epoch() returns text
language plpgsql stable as $$
begin
  return (select case when e.tableoid::bigint = e.epochs_oid then e.value end from pgbell.epochs e order by e.id desc limit 1);
end $$;

-- Empties the log, so that every client refetches.
-- With `options.epoch` it acts only in that epoch, so that nodes which notice one loss together cause one reset.
create or replace function pgbell.reset_feed(options jsonb default '{}') returns void
language plpgsql security definer set search_path = pg_catalog, pg_temp as $$
begin
  perform pg_advisory_xact_lock(pgbell.epoch_lock());
  if options ? 'epoch' and options ->> 'epoch' is distinct from pgbell.current_epoch() then
    return;
  end if;
  delete from pgbell.events;
  delete from pgbell.checkpoints;
  delete from pgbell.epochs;
  perform pgbell.wake_nodes();
end $$;

-- A text that changes whenever a trigger is made, disabled or enabled, even briefly. Null unless all are enabled.
create or replace function pgbell.triggers_mark() returns text
language sql stable as $$
  select string_agg(t.oid || ':' || t.xmin, ',' order by t.tgname)
  from pg_trigger t
  where t.tgrelid = to_regclass(@notifications_name@) and t.tgname = any (@trigger_names@) and t.tgenabled in ('O', 'A')
  having count(*) = cardinality(@trigger_names@)
$$;

-- The snapshot whose events may have been pruned. A position that does not contain it cannot be resumed.
create or replace function pgbell.log_horizon() returns pg_snapshot
language sql stable as $$
  select c.snapshot::pg_snapshot from pgbell.checkpoints c where c.pruned order by c.taken_at desc limit 1
$$;

-- A prepared transaction outlives a crash, but its events do not, so the log misses a change when it ends. check_feed
-- notes such transactions in pgbell.in_doubt. These are the noted ones that have ended.
create or replace function pgbell.ended_in_doubt() returns setof text
language sql as $$
  select d.xid from pgbell.in_doubt d where d.xid not in (select p.transaction::text from pg_prepared_xacts p)
$$;

-- Nodes call this every second. It starts a new epoch when the log may have missed something, but not before the
-- triggers are back: a restore in progress then costs one reset, at its end. A node gives the schema version that it was
-- written for, and stops serving once a newer one has upgraded the database.
create or replace function pgbell.check_feed(
  node_version integer, out epoch text, out log_id text, out reason text, out triggers_ok boolean,
  out horizon text, out id_type text, out server_started text
)
language plpgsql security definer set search_path = pg_catalog, pg_temp as $$
declare
  cluster constant text := (select c.system_identifier from pg_control_system() c);
  -- A restored copy of a stopped server's files looks like that server after a restart, so every start ends the log.
  server_run constant text := cluster || '/' || extract(epoch from pg_postmaster_start_time());
  locked boolean := false;
  latest pgbell.epochs;
  mark text;
  same_place boolean;
  same_log boolean;
begin
  if node_version < (pgbell.schema_record() ->> 'version')::integer then
    perform pgbell.fail(503, 'schema_too_new', 'A newer pgbell has upgraded the database.', 'Replace this node with one of that version.');
  end if;
  if pg_is_in_recovery() then
    raise read_only_sql_transaction using message = 'the server is a standby';
  end if;
  loop
    mark := pgbell.triggers_mark();
    select * into latest from pgbell.epochs e order by e.id desc limit 1;
    same_place := (split_part(latest.system_identifier, '/', 1) = cluster and latest.epochs_oid = 'pgbell.epochs'::regclass::bigint) is true;
    same_log := same_place and latest.system_identifier = server_run and not exists (select from pgbell.ended_in_doubt());
    exit when mark is null or (same_log and latest.triggers_mark = mark);
    if not locked then
      perform pg_advisory_xact_lock(pgbell.epoch_lock());
      locked := true;
      continue;
    end if;
    if not same_log then
      perform pgbell.reset_feed();
      delete from pgbell.in_doubt d where d.xid in (select pgbell.ended_in_doubt());
    end if;
    if not same_place then
      insert into pgbell.in_doubt (xid)
      select p.transaction::text from pg_prepared_xacts p
      where p.database = current_database() and exists (
        select from pg_locks own join pg_locks log using (virtualtransaction)
        where own.transactionid = p.transaction and own.granted and log.relation = 'pgbell.events'::regclass
      )
      on conflict do nothing;
    end if;
    insert into pgbell.epochs (reason, log_id, epochs_oid, system_identifier, triggers_mark)
    values (
      case when same_log then 'triggers_repaired' else 'log_lost' end,
      case when same_log then latest.log_id else gen_random_uuid() end,
      'pgbell.epochs'::regclass::bigint, server_run, mark
    );
    perform pgbell.wake_nodes();
  end loop;
  epoch := case when same_log then latest.value end;
  log_id := latest.log_id;
  reason := latest.reason;
  triggers_ok := mark is not null;
  horizon := pgbell.log_horizon();
  id_type := '@id_type@';
  server_started := date_part('epoch', pg_postmaster_start_time());
end $$;
