-- Surfaces ('surface') or deletes ('delete') rows that the caller has locked: all of them, or none and `error` says why.
-- It waits only 5 ms for any other lock, since that lock's holder may be waiting for one of these rows.
create or replace function pgbell.try_sweep(job text, ids uuid[], out error text, out locked boolean)
language plpgsql set search_path = @user_search_path@ set timezone = @time_zone@ set lock_timeout = '5ms' as $$
#variable_conflict use_variable
declare
  moment constant timestamptz := pgbell.clock();
  touched integer;
  context text;
begin
  -- Deferred foreign keys are checked now, where their error is caught, and not at commit.
  set constraints all immediate;
  if job = 'surface' then
    update @notifications@ n set deliver_at = null, surfaced_at = moment, updated_at = moment where n.id = any (ids);
  else
    delete from @notifications@ n where n.id = any (ids);
  end if;
  get diagnostics touched = row_count;
  if touched < cardinality(ids) then
    raise exception 'a trigger skipped the row';
  end if;
  delete from pgbell.stuck_rows s where s.id = any (ids) and s.job = job;
exception when others or assert_failure or query_canceled then
  get stacked diagnostics context = pg_exception_context;
  -- A real cancel ends the sweep. A trigger that raises the same SQLSTATE is an ordinary error.
  if sqlstate = '57014' and strpos(split_part(context, E'\n', 1), 'RAISE') = 0 then
    raise;
  end if;
  error := sqlerrm;
  locked := sqlstate in ('55P03', '40P01');
end $$;

-- The wait doubles with each attempt: from a second to half a minute for a lock, else from half a minute to an hour.
create or replace function pgbell.stuck_wait(attempts integer, locked boolean) returns interval
language sql immutable as $$
  select make_interval(secs => case
    when locked then least(2 ^ least(attempts - 1, 10), 30) else least(30 * 2 ^ least(attempts - 1, 10), 3600)
  end)
$$;

-- Sweeps rows that the caller has locked. A row that a foreign key, a trigger or a lock holds back is set aside, and
-- does not stop the others. It answers false if it ran out of time, and left some for the next call.
create or replace function pgbell.sweep_rows(job text, ids uuid[]) returns boolean
language plpgsql as $$
#variable_conflict use_variable
declare
  -- At most this many rows of one inbox can be listed as frames; a larger statement would reset it.
  chunk constant integer := 100;
  deadline constant timestamptz := clock_timestamp() + interval '2 seconds';
  -- The sweep stops waiting for locks well before deadlock_timeout, so that Postgres never aborts the app's transaction for it.
  lock_deadline constant timestamptz := clock_timestamp() + least(current_setting('deadlock_timeout')::interval, '1 second') / 5;
  taken uuid[];
  singles integer := 0;
  outcome record;
  aside uuid[];
begin
  while cardinality(ids) > 0 loop
    taken := ids[:case when singles > 0 then 1 else chunk end];
    outcome := pgbell.try_sweep(job, taken);
    if outcome.error is not null and cardinality(taken) > 1 then
      singles := cardinality(taken);
      continue;
    end if;
    ids := ids[cardinality(taken) + 1:];
    singles := singles - 1;
    if outcome.error is not null then
      -- The recipient's other rows are likely to meet the same lock, so they are set aside along with this row.
      aside := array(
        select n.id from @notifications@ n join @notifications@ held on held.id = taken[1]
        where outcome.locked and n.id = any (ids)
          and (n.notifiable_id = held.notifiable_id and n.notifiable_type = held.notifiable_type) is true
          and not exists (select from pgbell.stuck_rows s where s.id = n.id and s.job = job)
      );
      insert into pgbell.stuck_rows as s (id, job, error, retry_at)
      select unnest(taken || aside), job, outcome.error, pgbell.clock() + pgbell.stuck_wait(1, outcome.locked)
      on conflict on constraint stuck_rows_pkey do update set
        error = excluded.error, attempts = s.attempts + 1, retry_at = pgbell.clock() + pgbell.stuck_wait(s.attempts + 1, outcome.locked);
      if cardinality(aside) > 0 then
        ids := array(select rest.id from unnest(ids) rest (id) where rest.id <> all (aside));
      end if;
    end if;
    exit when clock_timestamp() > case when outcome.locked then lock_deadline else deadline end;
  end loop;
  return cardinality(ids) = 0;
end $$;

create or replace function pgbell.is_stuck(id uuid, job text) returns boolean
language sql stable as $$
  select exists (select from pgbell.stuck_rows s where s.id = is_stuck.id and s.job = is_stuck.job and s.retry_at > pgbell.clock())
$$;

-- Acts on deliver_at, expires_at and deleted batches, for up to max_rows rows each. Answers whether more may be due.
create or replace function pgbell.sweep_due(max_rows integer) returns boolean
language plpgsql security definer
set search_path = pg_catalog, pg_temp set timezone = @time_zone@
set row_security = off set enable_seqscan = off set jit = off as $$
#variable_conflict use_variable
declare
  moment constant timestamptz := pgbell.clock();
  expired uuid[];
  due uuid[];
  finished boolean;
begin
  expired := array(
    select n.id from @notifications@ n
    where n.expires_at <= moment and not pgbell.is_stuck(n.id, 'delete')
    order by n.expires_at limit max_rows for update skip locked
  );
  finished := pgbell.sweep_rows('delete', expired);
  due := array(
    select n.id from @notifications@ n
    where n.deliver_at <= moment and (n.expires_at <= moment) is not true and not pgbell.is_stuck(n.id, 'surface')
    order by n.deliver_at limit max_rows for no key update skip locked
  );
  finished := pgbell.sweep_rows('surface', due) and finished;
  return not finished or pgbell.sweep_deleted_batches(max_rows) or max_rows in (cardinality(expired), cardinality(due));
end $$;

-- When `sweep_due` has work next, if that is within a few seconds.
create or replace function pgbell.sweep_due_at() returns timestamptz
language plpgsql stable security definer
set search_path = pg_catalog, pg_temp set timezone = @time_zone@
set row_security = off set enable_seqscan = off set jit = off as $$
#variable_conflict use_variable
declare
  moment constant timestamptz := pgbell.clock();
  soon constant timestamptz := moment + interval '5 seconds';
begin
  return clock_timestamp() - moment + least(
    (select n.expires_at::timestamptz from @notifications@ n
      where n.expires_at <= soon and not pgbell.is_stuck(n.id, 'delete') order by n.expires_at limit 1),
    (select n.deliver_at::timestamptz from @notifications@ n
      where n.deliver_at <= soon and (n.expires_at <= moment) is not true and not pgbell.is_stuck(n.id, 'surface')
      order by n.deliver_at limit 1),
    (select moment from pgbell.deleted_batches limit 1)
  );
end $$;
