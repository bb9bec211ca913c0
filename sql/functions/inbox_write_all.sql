-- Marking a whole inbox. `options.position` is a decoded cursor, {epoch, seen, target, seq, index}: rows that arrived
-- or came back on top after it are spared, since the user has not seen them.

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
    where change.kind in ('i', 'e', 's')
      and not (pg_visible_in_snapshot(e.xid, target)
        and (e.seq, change.index) <= ((place ->> 'seq')::bigint, (place ->> 'index')::bigint));
end $$;

create or replace function pgbell.mark_all(recipient_type text, recipient_id text, mark text, place jsonb) returns integer
language plpgsql set search_path = @user_search_path@ set timezone = @time_zone@ set row_security = off set jit = off
set plan_cache_mode = force_custom_plan as $$
#variable_conflict use_variable
declare
  typed_id constant @id_type@ := pgbell.to_id(recipient_id);
  marked integer;
begin
  -- An unusable cursor is refused even when there is nothing to mark.
  perform from pgbell.arrivals_after(recipient_type, recipient_id, place) limit 1;
  with candidates as materialized (
    select n.id, n.surfaced_at from @notifications@ n
    where n.notifiable_type = recipient_type and n.notifiable_id = typed_id and n.deliver_at is null
      and case mark when 'read' then pgbell.is_unread(n.read_at, n.archived_at) else n.seen_at is null end
      and n.id not in (select pgbell.arrivals_after(recipient_type, recipient_id, place))
  ), locked as (
    -- Locking in one order keeps two such calls from deadlocking. A row that changed meanwhile is checked again.
    select n.id from candidates c join @notifications@ n on n.id = c.id
    where n.surfaced_at is not distinct from c.surfaced_at
      and n.notifiable_type = recipient_type and n.notifiable_id = typed_id
      and case mark when 'read' then n.read_at is null else n.seen_at is null end
    order by n.id for no key update of n
  )
  update @notifications@ n set
    read_at = case mark when 'read' then now() else n.read_at end,
    seen_at = case mark when 'seen' then now() else n.seen_at end,
    updated_at = now()
  where n.id = any (array(select l.id from locked l));
  get diagnostics marked = row_count;
  return marked;
end $$;

-- Answers how many rows it marked.
create or replace function pgbell.mark_all_read(
  notifiable_id anycompatible, notifiable_type text default 'user', options jsonb default '{}'
) returns integer
language sql security definer set search_path = pg_catalog, pg_temp as $$
  select pgbell.mark_all(notifiable_type, notifiable_id::text, 'read', options -> 'position')
$$;

create or replace function pgbell.mark_all_seen(
  notifiable_id anycompatible, notifiable_type text default 'user', options jsonb default '{}'
) returns integer
language sql security definer set search_path = pg_catalog, pg_temp as $$
  select pgbell.mark_all(notifiable_type, notifiable_id::text, 'seen', options -> 'position')
$$;
