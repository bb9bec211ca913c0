-- What a stream that is behind reads: its inbox's next events, and its unread count. The header of log_read.sql applies
-- here too.

-- The unread count, or null if it is over max_count.
create or replace function pgbell.count_unread_up_to(recipient_type text, recipient_id text, max_count integer) returns integer
language plpgsql stable set row_security = off as $$
#variable_conflict use_variable
declare
  typed_id constant @id_type@ := pgbell.to_id(recipient_id);
  unread integer;
begin
  select count(*) into unread from (
    select from @notifications@ n
    where n.notifiable_type = recipient_type and n.notifiable_id = typed_id
      and n.deliver_at is null and pgbell.is_unread(n.read_at, n.archived_at)
    limit max_count + 1
  ) counted;
  if unread = 0 then
    perform pgbell.fail_if_rewritten();
  end if;
  return case when unread > max_count then null else unread end;
end $$;

-- How far the unread count has moved since `target`. In a scope only inserts are counted, since the node counts the
-- whole scope again when it reaches any other change.
create or replace function pgbell.unread_change_after(recipient_type text, recipient_id text, target pg_snapshot, condition text)
returns integer
language plpgsql stable as $$
declare
  inserted uuid[];
begin
  if condition = 'true' then
    return (select coalesce(sum(pgbell.unread_change(e.changes)), 0) from pgbell.inbox_events_after(recipient_type, recipient_id, target) e);
  end if;
  inserted := array(
    select unnest(e.ids) from pgbell.inbox_events_after(recipient_type, recipient_id, target) e where starts_with(e.changes, 'i')
  );
  return case when inserted = '{}' then 0 else pgbell.count_unread_meeting(recipient_type, recipient_id, condition, inserted) end;
end $$;

-- The next events of many streams at once, each from its own position. A request is
-- [type, id, seen, target, first seq, wants the count, count no further than, scope]. One result per request, in order,
-- until max_changes are reached or the time slice has ended; none in another epoch. `obstacle` says why a request cannot
-- go on.
-- `unread` is the count as of the request's target, or null if it is over the request's bound, and `filter` is what it
-- was counted under.
-- Requests of one inbox and scope that follow each other share a count.
create or replace function pgbell.read_pages(epoch text, requests json, max_changes integer)
returns table (obstacle text, unread integer, filter text, events json, complete boolean)
language plpgsql stable security definer
set search_path = pg_catalog, pg_temp set timezone = @time_zone@ set row_security = off
set enable_seqscan = off set enable_bitmapscan = off set jit = off set plan_cache_mode = force_generic_plan as $$
declare
  max_listed constant integer := 100;
  max_tested constant integer := 10000;
  horizon constant pg_snapshot := pgbell.log_horizon();
  deadline constant timestamptz := pgbell.time_slice_end();
  remaining integer := max_changes;
  compiled_filter text;
  condition text := 'true';
  counted text[];
  present_count integer;
  sharing_ends_at timestamptz;
  request record;
  logged record;
  listed json[];
begin
  if epoch is distinct from pgbell.current_epoch() then
    return;
  end if;
  for request in
    select r ->> 0 as type, r ->> 1 as id, (r ->> 2)::pg_snapshot as seen, (r ->> 3)::pg_snapshot as target,
      (r ->> 4)::bigint as first_seq, (r ->> 5)::boolean as wants_count, (r ->> 6)::integer as max_count,
      (r ->> 7)::jsonb as scope, array[r ->> 0, r ->> 1, r ->> 7] as count_key,
      lead(array[r ->> 0, r ->> 1, r ->> 7, r ->> 5]) over () = array[r ->> 0, r ->> 1, r ->> 7, 'true'] as next_shares_count
    from jsonb_array_elements(requests::jsonb) r
  loop
    filter := pgbell.stream_filter(request.type, request.id, request.scope);
    if filter is distinct from compiled_filter then
      compiled_filter := filter;
      condition := case when filter is null then 'true' else pgbell.stream_condition(filter::jsonb) end;
    end if;
    obstacle := case
      when condition is null then 'scope_invalid'
      when horizon is not null and not pgbell.snapshot_contains(request.seen, horizon) then 'cursor_expired'
      when request.scope ->> 'muted' = 'hide' and pgbell.mutes_changed(request.type, request.id, request.seen, request.target)
        then 'mutes_changed'
    end;
    unread := null;
    if request.wants_count and obstacle is null then
      if counted is distinct from request.count_key then
        counted := request.count_key;
        present_count := case when condition = 'true' or request.max_count is not null
          then pgbell.count_unread_up_to(request.type, request.id, request.max_count) end;
        if condition <> 'true' and (present_count > 0 or request.max_count is null) then
          present_count := pgbell.count_unread_meeting(request.type, request.id, condition);
        end if;
        sharing_ends_at := pgbell.time_slice_end();
      end if;
      unread := present_count - pgbell.unread_change_after(request.type, request.id, request.target, condition);
    end if;
    listed := '{}';
    complete := true;
    for logged in
      select e.seq, e.ids, e.changes, pgbell.change_count(e.changes) as size
      from pgbell.inbox_events_after(request.type, request.id, request.seen) e
      where pg_visible_in_snapshot(e.xid, request.target) and e.seq >= request.first_seq and e.topic is null and obstacle is null
      order by e.seq limit max_changes + 1
    loop
      -- The first event may have been sent already, so a page always holds two.
      complete := (remaining > 0 and (condition = 'true' or clock_timestamp() < deadline)) or cardinality(listed) < 2;
      exit when not complete;
      listed := listed || case
        when logged.size <= max_listed then json_build_array(logged.seq, logged.changes, logged.ids)
        -- New rows that all lie outside the scope call for no reset. The first stands for them, and gets no frame either.
        when condition <> 'true' and logged.size <= max_tested and logged.changes !~ '[usd]'
          and pgbell.rows_meeting(condition, logged.ids) = '{}' then json_build_array(logged.seq, 'i0', logged.ids[:1])
        else json_build_array(logged.seq, null, logged.size, pgbell.unread_change(logged.changes))
      end;
      remaining := remaining - case when logged.size > max_listed then 1 else logged.size end;
    end loop;
    events := to_json(listed);
    return next;
    -- A count may have used up the time slice, so the requests that share it get a further slice.
    continue when request.wants_count and request.next_shares_count and clock_timestamp() < sharing_ends_at;
    exit when remaining <= 0 or clock_timestamp() > deadline;
  end loop;
end $$;
