-- A step does a bounded part of one watch's work, in one transaction, so a crash neither loses nor repeats any.
--
-- Changes and rows are taken in slices. A slice that fails is tried again in smaller ones, down to the one item at
-- fault, which keeps its error and waits ever longer. Fresh items never wait behind those that have failed.

create or replace function pgbell.slice_size(failures integer) returns integer
language sql immutable as $$
  select coalesce(('{500,50,7}'::integer[])[failures + 1], 1)
$$;

-- When to retry `items` that have failed together, and which error to show. A wait for a lock shows none.
create or replace function pgbell.after_failure(
  items integer, inout failures integer, code text, message text, out retry_at timestamptz, out error text, out outcome text
)
language plpgsql as $$
declare
  alone constant integer := 3;
begin
  failures := case when items > 1 then failures + 1 else greatest(failures + 1, alone) end;
  retry_at := pgbell.clock();
  if code in ('55P03', '40P01') then
    retry_at := retry_at + case when items = 1 then interval '500 ms' else '0' end;
  elsif items = 1 or code = '57014' then
    retry_at := retry_at + make_interval(secs => least(2 ^ least(failures - alone, 10), 30));
    error := case code when '57014' then 'It took longer than its timeout, and was cancelled.' else pgbell.printable(left(message, 500)) end;
  end if;
  -- Items that fail again and again must not keep a node busy.
  outcome := case when code = '57014' then 'cancelled' when failures > alone + 1 then 'stuck' else 'more' end;
end $$;

-- Asks for a look at the whole view. One request is enough, and one that has failed keeps its wait.
create or replace function pgbell.request_whole_look(watched_type text) returns void
language sql as $$
  insert into pgbell.watch_changes (type) select watched_type
  where not exists (select from pgbell.watch_changes c where c.type = watched_type and c.failures > 0 and c.keys is null)
$$;

-- Looks at a slice of the changes that have failed `level` times. The latest go first, so they do not wait behind a bulk
-- write. The answer is `idle`, `done`, `more`, `stuck` or `cancelled`.
create or replace function pgbell.look_at_changes(watch pgbell.watch_definitions, level integer) returns text
language plpgsql set lock_timeout = '50ms' as $$
declare
  max_failed_changes constant integer := 100;
  moment constant timestamptz := pgbell.clock();
  taken pgbell.watch_changes[] := array(
    select c from pgbell.watch_changes c where c.type = watch.type and c.failures = level and (c.retry_at > moment) is not true
    order by c.id desc limit pgbell.slice_size(level)
  );
  whole_id constant bigint := (select min(c.id) from unnest(taken) c where c.keys is null);
  ids bigint[] := array(select c.id from unnest(taken) c);
  changed_keys constant text[] := array(select distinct unnest(c.keys) from unnest(taken) c);
  changed_recipients constant text[] := array(select distinct unnest(c.recipients) from unnest(taken) c);
  fate record;
begin
  if ids = '{}' then
    return 'idle';
  end if;
  begin
    -- The changes are deleted before the view is read, so the read sees every change that was deleted.
    if whole_id is not null then
      delete from pgbell.watch_changes c where c.type = watch.type;
    else
      delete from pgbell.watch_changes c where c.type = watch.type and c.failures = level and c.id = any (ids);
      delete from pgbell.watch_changes c
      where c.type = watch.type and c.failures > 0 and c.keys <@ changed_keys and c.recipients <@ changed_recipients;
    end if;
    perform pgbell.look_at_view(watch, case when whole_id is null then changed_keys end, changed_recipients);
    update pgbell.watch_definitions w
    set looked_at = now(), next_look_at = case when whole_id is null then w.next_look_at else pgbell.clock() + w.every end,
      -- However busy its tables are, a view is read whole for at most a tenth of the time.
      throttled_until = case
        when whole_id is null then w.throttled_until else pgbell.clock() + greatest(9 * (pgbell.clock() - moment), '1 second')
      end
    where w.type = watch.type;
    return case when level > 0 or cardinality(ids) = pgbell.slice_size(level) then 'more' else 'done' end;
  exception
    when lock_not_available or deadlock_detected then
      return 'stuck';
    when others or assert_failure or query_canceled then
      if whole_id is not null then
        ids := array[whole_id];
      end if;
      -- A view that is missing or does not fit is no one change's fault.
      fate := pgbell.after_failure(
        case when left(sqlstate, 2) = '42' or sqlstate = 'PB400' then 1 else cardinality(ids) end, level, sqlstate, sqlerrm
      );
      if cardinality(ids) = 1 and left(sqlstate, 2) in ('21', '22', '54', 'P0') then
        if not pgbell.look_around_failing_rows(watch, case when whole_id is null then changed_keys end, changed_recipients) then
          fate.outcome := 'cancelled';
        elsif whole_id is not null then
          -- The other rows keep their schedule.
          fate.retry_at := least(fate.retry_at, pgbell.clock() + watch.every);
        end if;
      end if;
      update pgbell.watch_changes c set failures = fate.failures, retry_at = fate.retry_at, error = 'The view failed: ' || fate.error
      where c.type = watch.type and c.failures = level and c.id = any (ids);

      -- While the view fails, the queue stays short: one look at all of it stands for any number of changes.
      delete from pgbell.watch_changes c where c.type = watch.type and c.keys is null and c.id <> whole_id;
      if exists (select from pgbell.watch_changes c where c.type = watch.type and c.failures > 0 and c.error is not null
        and pgbell.slice_size(c.failures) = 1 offset max_failed_changes) then
        with replaced as (delete from pgbell.watch_changes c where c.type = watch.type and c.failures > 0 returning c.*)
        insert into pgbell.watch_changes (type, failures, created_at, retry_at, error)
        select watch.type, max(r.failures), min(r.created_at), min(r.retry_at), min(r.error) from replaced r;
      end if;
      return fate.outcome;
  end;
end $$;

-- Writes a slice of the noted rows that have failed `level` times. It answers as `look_at_changes` does.
create or replace function pgbell.write_changed_rows(watch pgbell.watch_definitions, level integer) returns text
language plpgsql as $$
declare
  moment constant timestamptz := pgbell.clock();
  taken pgbell.watch_rows[];
  places tid[];
  fate record;
begin
  select array_agg(sized.watched), array_agg(sized.place) into taken, places from (
    select slice.*, sum(slice.bytes) over (rows unbounded preceding) - slice.bytes as bytes_before from (
      -- A value may be stored compressed.
      select r as watched, r.ctid as place, coalesce(pg_column_size(array[r.draft]), 0) as bytes from pgbell.watch_rows r
      where r.type = watch.type and r.failures = level and r.changed_at is not null and (r.retry_at > moment) is not true
      order by r.changed_at desc limit pgbell.slice_size(level) for update skip locked
    ) slice
  ) sized where sized.bytes_before < pgbell.max_item_bytes();
  if taken is null then
    return 'idle';
  end if;
  begin
    lock table @notifications@ in row exclusive mode nowait;
  exception when lock_not_available then
    return 'stuck';
  end;
  begin
    perform pgbell.write_watched(watch, taken, places);
    return case when level > 0 or exists (
      select from pgbell.watch_rows r where r.type = watch.type and r.failures = 0 and r.changed_at is not null
    ) then 'more' else 'done' end;
  exception when others or assert_failure or query_canceled then
    fate := pgbell.after_failure(cardinality(taken), level, sqlstate, sqlerrm);
    update pgbell.watch_rows r set failures = fate.failures, retry_at = fate.retry_at, error = fate.error
    where r.ctid = any (places);
    return fate.outcome;
  end;
end $$;

-- Takes one step, unless another is under way. It answers `more` if the next should follow at once, `cancelled` if the
-- statement's time ran out, and else `done`.
create or replace function pgbell.step_watch(watched_type text) returns text
language plpgsql security definer set search_path = pg_catalog, pg_temp set row_security = off set jit = off as $$
declare
  moment constant timestamptz := pgbell.clock();
  watch pgbell.watch_definitions;
  outcomes text[];
begin
  select * into watch from pgbell.watch_definitions w where w.type = watched_type for no key update skip locked;
  if not found then
    -- Triggers outlive their watch in a dump without data.
    delete from pgbell.watch_changes c
    where c.type = watched_type and not exists (select from pgbell.watch_definitions w where w.type = watched_type);
    return 'done';
  end if;
  perform pgbell.keep_view_closed(watch.view_name);
  -- Writers wait for a new trigger until this step ends, so the view is left to the next one.
  if watch.every is null and pgbell.attach_new_tables(watched_type) then
    return 'more';
  end if;
  delete from pgbell.watch_changes c where c.type = watched_type and c.failures = -1;
  if found then
    update pgbell.watch_definitions w
    set next_look_at = least(w.next_look_at, greatest(moment, case when w.every is null then w.throttled_until end))
    where w.type = watched_type returning * into watch;
  end if;
  -- Under repeatable read, this update makes a concurrent step fail, where it would otherwise repeat this one's work.
  update pgbell.watch_definitions w
  set rests_until = null, next_look_at = case when pgbell.is_look_due(watch, moment) then moment + w.every else w.next_look_at end
  where w.type = watched_type;
  if pgbell.is_look_due(watch, moment) then
    perform pgbell.request_whole_look(watched_type);
  end if;

  outcomes := array[pgbell.look_at_changes(watch, 0)];
  if 'cancelled' <> all (outcomes) then
    outcomes := outcomes || pgbell.look_at_changes(watch, (
      select min(c.failures) from pgbell.watch_changes c where c.type = watched_type and c.failures > 0 and c.retry_at <= moment
    ));
  end if;
  if 'cancelled' <> all (outcomes) then
    outcomes := outcomes || pgbell.write_changed_rows(watch, 0);
  end if;
  if 'cancelled' <> all (outcomes) then
    outcomes := outcomes || pgbell.write_changed_rows(watch, (
      select min(r.failures) from pgbell.watch_rows r
      where r.type = watched_type and r.failures > 0 and r.changed_at is not null and r.retry_at <= moment
    ));
  end if;

  if 'cancelled' = any (outcomes) then
    update pgbell.watch_definitions w set rests_until = pgbell.clock() + w.timeout / 2 where w.type = watched_type;
    return 'cancelled';
  end if;
  return case when 'more' = any (outcomes) then 'more' else 'done' end;
end $$;
