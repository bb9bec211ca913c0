-- When watches have work, for nodes and for pgbell.maintain().

-- A look is due a tenth of its period early. Otherwise a cron job of the same period would often just miss it.
create or replace function pgbell.is_look_due(watch pgbell.watch_definitions, moment timestamptz) returns boolean
language sql stable as $$
  select (watch.next_look_at <= moment + coalesce(watch.every / 10, '0')) is true
$$;

-- For a node's tick: three probes, of tables that are empty without a watch.
create or replace function pgbell.watches_due_at() returns timestamptz
language plpgsql stable security definer
set search_path = pg_catalog, pg_temp set enable_seqscan = off set jit = off as $$
begin
  if exists (select from pgbell.watch_changes c where c.type > '') or exists (select from pgbell.watch_rows r where r.changed_at is not null) then
    return now();
  end if;
  return clock_timestamp() - pgbell.clock() + (select min(w.next_look_at) from pgbell.watch_definitions w);
end $$;

-- The watches that can take a step now.
create or replace function pgbell.due_watches() returns table (type text, timeout_ms integer, timed_out boolean, failing boolean)
language plpgsql stable security definer
set search_path = pg_catalog, pg_temp set enable_seqscan = off set jit = off set plan_cache_mode = force_generic_plan as $$
declare
  moment constant timestamptz := pgbell.clock();
begin
  return query
  select w.type, (date_part('epoch', w.timeout) * 1000)::integer, w.rests_until is not null,
    exists (select from pgbell.watch_changes c where c.type = w.type and c.failures > 0 and c.error is not null offset 0)
    or exists (select from pgbell.watch_rows r where r.type = w.type and r.failures > 0 and r.changed_at is not null and r.error is not null offset 0)
  from pgbell.watch_definitions w
  where (w.rests_until > moment) is not true and (
    pgbell.is_look_due(w, moment)
    or exists (select from pgbell.watch_changes c where c.type = w.type and (c.retry_at > moment) is not true offset 0)
    or exists (select from pgbell.watch_rows r where r.type = w.type and r.changed_at is not null and (r.retry_at > moment) is not true offset 0)
  )
  order by w.rests_until nulls first, w.looked_at nulls first;

  -- Changes that belong to no watch are cleared by a step too.
  type := (select min(c.type) from pgbell.watch_changes c);
  timeout_ms := 10000;
  timed_out := false;
  failing := false;
  while type is not null loop
    if not exists (select from pgbell.watch_definitions w where w.type = due_watches.type) then
      return next;
    end if;
    type := (select min(c.type) from pgbell.watch_changes c where c.type > due_watches.type);
  end loop;
end $$;

-- For pgbell.maintain(): all the work of all watches, what has failed included. It ends after max_steps even if writers
-- keep adding changes.
create or replace function pgbell.run_watches() returns void
language plpgsql as $$
declare
  max_steps constant integer := 2000;
  started_at constant timestamptz := pgbell.clock();
  watched_type text;
  outcome text;
begin
  for watched_type in
    select w.type from pgbell.watch_definitions w order by w.rests_until nulls first for no key update skip locked
  loop
    update pgbell.watch_definitions w set throttled_until = null, next_look_at = case when w.next_look_at is not null then started_at end
    where w.type = watched_type and w.every is null;
    update pgbell.watch_changes c set retry_at = started_at where c.type = watched_type and c.failures > 0;
    update pgbell.watch_rows r set retry_at = started_at where r.type = watched_type and r.failures > 0 and r.changed_at is not null;
    for step in 1 .. max_steps loop
      outcome := pgbell.step_watch(watched_type);
      if outcome = 'cancelled' then
        return;
      end if;
      exit when outcome = 'done' and not exists (
        select from (
          select c.retry_at, c.error from pgbell.watch_changes c where c.type = watched_type and c.failures > 0
          union all
          select r.retry_at, r.error from pgbell.watch_rows r where r.type = watched_type and r.failures > 0 and r.changed_at is not null
        ) failed
        where failed.retry_at = started_at or (failed.error is null and failed.retry_at <= pgbell.clock())
      );
    end loop;
  end loop;
  perform pgbell.step_watch(d.type) from pgbell.due_watches() d where d.type not in (select w.type from pgbell.watch_definitions w);
end $$;
