-- Marking a whole inbox. `options.position` is a decoded cursor, {epoch, seen, target, seq, index}: rows that arrived
-- or came back on top after it stay unmarked, since the user has not seen them. A scope, `type`, `status` and `filters` in
-- the options narrow what is marked. A mark is 'read', 'seen' or 'archived'.

create or replace function pgbell.arrivals_after(recipient_type text, recipient_id text, place jsonb) returns setof uuid
language plpgsql stable set enable_seqscan = off set jit = off as $$
declare
  seen constant pg_snapshot := place ->> 'seen';
  target constant pg_snapshot := coalesce(place ->> 'target', place ->> 'seen');
begin
  if place is null then
    return;
  end if;
  if place ->> 'epoch' is distinct from pgbell.current_epoch()
    or not pgbell.snapshot_contains(pg_current_snapshot(), target)
    or not pgbell.snapshot_contains(seen, coalesce(pgbell.log_horizon(), seen))
  then
    perform pgbell.fail(409, 'cursor_unusable', 'The cursor is too old, or from before a reset.',
      'Fetch the list again, and send its cursor.');
  end if;
  return query
    select change.id
    from pgbell.inbox_events_after(recipient_type, pgbell.to_id(recipient_id)::text, seen) e
    cross join lateral unnest(e.ids, string_to_array(translate(e.changes, '+-0', ''), null))
      with ordinality change (id, kind, index)
    where e.changes ~ '[ies]' and change.kind in ('i', 'e', 's')
      and not (pg_visible_in_snapshot(e.xid, target)
        and (e.seq, change.index) <= ((place ->> 'seq')::bigint, (place ->> 'index')::bigint));
end $$;

-- The condition for the rows that the options select, and that lack the mark.
create or replace function pgbell.unmarked_condition(recipient_type text, recipient_id text, mark text, options jsonb) returns text
language sql stable as $$
  select pgbell.selection_condition(recipient_type, recipient_id, coalesce(options ->> 'status', 'all'), options ->> 'type', '{}', options)
    || ' and n.deliver_at is null and ' || case mark
      when 'read' then 'pgbell.is_unread(n.read_at, n.archived_at)'
      when 'seen' then 'n.seen_at is null'
      when 'archived' then 'n.archived_at is null'
    end
$$;

-- Up to max_rows rows that lack the mark, newest first, from after the given one on. It also answers the last of them,
-- and a position in the log (`place`), with which the next call leaves out the rows that have arrived meanwhile.
create or replace function pgbell.list_unmarked(
  recipient_type text, recipient_id text, mark text, options jsonb, inout place jsonb,
  inout after_time timestamptz, inout after_id uuid, max_rows integer, out ids uuid[], out surfaced timestamptz[]
)
language plpgsql set timezone = @time_zone@ set row_security = off set jit = off set enable_sort = off as $$
begin
  -- An unusable cursor is refused even when there is nothing to mark.
  perform from pgbell.arrivals_after(recipient_type, recipient_id, place) limit 1;
  execute format($query$
    select coalesce(array_agg(c.id), '{}'), array_agg(c.surfaced_at), min(c.listed_at), coalesce($7, (
      select jsonb_build_object('epoch', epoch, 'seen', pg_current_snapshot()::text, 'seq', 0, 'index', 0)
      from pgbell.current_epoch() epoch where epoch is not null
    ))
    from (%s) c (id, surfaced_at, listed_at)
  $query$, pgbell.page_query($columns$ n.id, n.surfaced_at, @listed_at@ $columns$,
    pgbell.unmarked_condition(recipient_type, recipient_id, mark, options) || ' and n.id not in (select pgbell.arrivals_after($1, $6, $7))'
  ))
  into ids, surfaced, after_time, place
  using recipient_type, pgbell.to_id(recipient_id), after_time, after_id, max_rows, recipient_id, place;
  after_id := ids[cardinality(ids)];
end $$;

-- Marks the listed rows, except those that have left the selection or come back on top since. Answers how many it marked.
create or replace function pgbell.mark_listed(
  recipient_type text, recipient_id text, mark text, options jsonb, ids uuid[], surfaced timestamptz[]
) returns integer
language plpgsql security definer
set search_path = @user_search_path@ set timezone = @time_zone@ set row_security = off set jit = off as $$
declare
  marked integer;
begin
  execute format($query$
    update %1$s n set %2$I = now(), updated_at = now()
    where n.id = any (array(
      -- Locking in one order keeps two such calls from deadlocking.
      select locked.id from (select * from unnest($3, $4) u (id, surfaced_at) order by u.id) listed
      cross join lateral (
        -- IS TRUE keeps this a lookup by primary key, whatever the statistics say of the inbox.
        select n.id from %1$s n
        where n.id = listed.id
          and (n.notifiable_type = $1 and n.notifiable_id = $2 and n.surfaced_at is not distinct from listed.surfaced_at and %3$s) is true
        for no key update
      ) locked
    ))
  $query$, @notifications_name@, mark || '_at', pgbell.unmarked_condition(recipient_type, recipient_id, mark, options))
  using recipient_type, pgbell.to_id(recipient_id), ids, surfaced;
  get diagnostics marked = row_count;
  return marked;
end $$;

-- Call this before deleting several notifications. It locks them in the same order as `mark_listed`, so the two cannot deadlock.
create or replace function pgbell.lock_in_order(ids uuid[]) returns void
language plpgsql as $$
#variable_conflict use_variable
begin
  perform from @notifications@ n where n.id = any (ids) order by n.id for update;
end $$;

create or replace function pgbell.mark_selected(recipient_type text, recipient_id text, mark text, options jsonb) returns integer
language sql as $$
  select pgbell.mark_listed(recipient_type, recipient_id, mark, options, l.ids, l.surfaced)
  from pgbell.list_unmarked(recipient_type, recipient_id, mark, options, options -> 'position', null, null, null) l
$$;

-- For REST, where each step is a transaction of its own. It answers the arguments of `mark_listed` for the next steps,
-- and with the last of them the `progress` to go on from, if there may be more. What fits one step is marked at once.
create or replace function pgbell.plan_marking(recipient_type text, recipient_id text, mark text, options jsonb, progress jsonb)
returns table (ids text, surfaced text, next_progress text)
language plpgsql security definer set search_path = pg_catalog, pg_temp as $$
declare
  step_rows constant integer := 2000;
  -- Each call reads the inbox's log again, so later calls list many steps at once.
  max_rows constant integer := case when progress ? 'after_id' then 100000 else step_rows end;
  listed record;
  total integer;
begin
  select * into listed from pgbell.list_unmarked(recipient_type, recipient_id, mark, options, nullif(progress -> 'position', 'null'),
    (progress ->> 'after_time')::timestamptz, (progress ->> 'after_id')::uuid, max_rows);
  total := cardinality(listed.ids);
  if total < step_rows then
    perform pgbell.mark_listed(recipient_type, recipient_id, mark, options, listed.ids, listed.surfaced);
    return;
  end if;
  for start in 1 .. total by step_rows loop
    ids := listed.ids[start : start + step_rows - 1];
    surfaced := listed.surfaced[start : start + step_rows - 1];
    if start + step_rows > max_rows and total = max_rows then
      next_progress := jsonb_build_object('position', listed.place, 'after_time', listed.after_time, 'after_id', listed.after_id);
    end if;
    return next;
  end loop;
end $$;

create or replace function pgbell.mark_all_read(
  notifiable_id anycompatible, notifiable_type text default 'user', options jsonb default '{}'
) returns integer
language sql security definer set search_path = pg_catalog, pg_temp as $$
  select pgbell.mark_selected(notifiable_type, notifiable_id::text, 'read', options)
$$;

create or replace function pgbell.mark_all_seen(
  notifiable_id anycompatible, notifiable_type text default 'user', options jsonb default '{}'
) returns integer
language sql security definer set search_path = pg_catalog, pg_temp as $$
  select pgbell.mark_selected(notifiable_type, notifiable_id::text, 'seen', options)
$$;

create or replace function pgbell.archive_all(
  notifiable_id anycompatible, notifiable_type text default 'user', options jsonb default '{}'
) returns integer
language sql security definer set search_path = pg_catalog, pg_temp as $$
  select pgbell.mark_selected(notifiable_type, notifiable_id::text, 'archived', options)
$$;

comment on function pgbell.mark_all_read is 'Marks all unread rows read, and answers how many. The options type, status, filters and a scope narrow it.';
comment on function pgbell.mark_all_seen is 'Marks all rows seen, and answers how many. The options type, status, filters and a scope narrow it.';
comment on function pgbell.archive_all is 'Archives all rows, and answers how many. The options type, status, filters and a scope narrow it.';
