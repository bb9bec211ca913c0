-- The nodes' side of the feed. A position is a snapshot, and what lies between two positions is the events of the
-- transactions that only the later one sees. Every function here is STABLE, so that it reads under one snapshot.
-- Plans are generic and sequential scans are off: a plan made while the log was empty must suit a full one.

-- `seq > 0` is always true. It is the predicate of the index events_by_xid, so only queries that state it use that index.
create or replace function pgbell.events_between(seen pg_snapshot, target pg_snapshot) returns setof pgbell.events
language sql stable as $$
  select * from pgbell.events e
  where e.seq > 0 and e.xid = any (array(select * from pgbell.ended_between(seen, target)))
  union all
  select * from pgbell.events e
  where e.seq > 0 and e.xid >= pg_snapshot_xmax(seen) and e.xid < pg_snapshot_xmax(target)
    and pg_visible_in_snapshot(e.xid, target)
$$;

create or replace function pgbell.inbox_events_after(recipient_type text, recipient_id text, seen pg_snapshot)
returns setof pgbell.events
language sql stable as $$
  select * from pgbell.events e
  where e.notifiable_id = recipient_id and e.notifiable_type = recipient_type
    and e.xid >= pg_snapshot_xmin(seen) and not pg_visible_in_snapshot(e.xid, seen)
$$;

create or replace function pgbell.change_count(changes text) returns integer
language sql immutable as $$
  select octet_length(changes) / 2
$$;

create or replace function pgbell.unread_change(changes text) returns integer
language sql immutable as $$
  select octet_length(replace(changes, '-', '')) - octet_length(replace(changes, '+', ''))
$$;

-- Whether somebody could connect as this recipient, whose type and id have at most 255 characters each.
create or replace function pgbell.is_reachable(recipient_type text, recipient_id text) returns boolean
language sql stable as $$
  select octet_length(recipient_type) + octet_length(recipient_id) <= 4096
    and (getdatabaseencoding() = 'UTF8' or pgbell.is_printable(recipient_type || ' ' || recipient_id))
$$;

-- When a query that serves many recipients stops, and leaves the remaining work to the next query.
create or replace function pgbell.time_slice_end() returns timestamptz
language sql as $$
  select clock_timestamp() + interval '100 ms'
$$;

-- What happened since `seen`: one result that has only `head`, then the events in brief and in no order. One more than
-- max_events shows that there are more. Up to max_rows small notifications are rendered too, which saves a round trip.
-- An event whose recipient fails `is_reachable` comes under the topic `unreachable`, with nothing but its ids.
create or replace function pgbell.read_tail(seen pg_snapshot, max_events integer, max_rows integer)
returns table (
  head json, topic text, notifiable_type text, notifiable_id text, seq double precision, logged_ms double precision,
  size integer, changes text, ids uuid[], notification text, has_template boolean
)
language plpgsql stable security definer
set search_path = pg_catalog, pg_temp set timezone = @time_zone@ set row_security = off
set enable_seqscan = off set enable_bitmapscan = off set jit = off set plan_cache_mode = force_generic_plan as $$
#variable_conflict use_variable
declare
  target constant pg_snapshot := pg_current_snapshot();
  deadline constant timestamptz := pgbell.time_slice_end();
  free_bytes integer := 1024 * 1024;
  any_template boolean;
begin
  head := json_build_array(target::text, pgbell.current_epoch(), date_part('epoch', pg_postmaster_start_time())::text,
    not pg_try_advisory_xact_lock_shared(pgbell.wakeup_lock()));
  return next;
  head := null;
  for topic, notifiable_type, notifiable_id, seq, logged_ms, size, changes, ids in
    select e.topic, e.notifiable_type, e.notifiable_id, e.seq::double precision, e.logged_ms::double precision,
      pgbell.change_count(e.changes), case when pgbell.change_count(e.changes) <= 10 then e.changes end,
      case when pgbell.change_count(e.changes) <= 10 then e.ids end
    from pgbell.events_between(seen, target) e limit max_events + 1
  loop
    if not pgbell.is_reachable(notifiable_type, notifiable_id) and topic is null then
      topic := 'unreachable';
      notifiable_type := null;
      notifiable_id := null;
    elsif max_rows > 0 and size = 1 and free_bytes > 0 and clock_timestamp() < deadline then
      max_rows := max_rows - 1;
      any_template := coalesce(any_template, pgbell.templated_types() <> '{}');
      select case when (r.result).problem is null then (r.result).rendered end, any_template and pgbell.has_inbox_template(r.type)
      into notification, has_template from (
        select n.type::text, pgbell.render_within(n.*, pgbell.max_frame_bytes()) as result from @notifications@ n
        -- concat() hides the recipient's indexes from the planner, so that it uses the primary key.
        where n.id = ids[1] and n.deliver_at is null
          and concat(n.notifiable_type) = notifiable_type and concat(n.notifiable_id) = notifiable_id
          -- Every stream waits for this query, so it renders no row that may be slow to print.
          and pg_column_size(n.data) <= 16 * 1024 and pgbell.has_plain_columns(@notifications_name@::regclass, 'jsonb')
        limit 1
      ) r;
      free_bytes := free_bytes - coalesce(octet_length(notification), 0);
    end if;
    return next;
    notification := null;
  end loop;
end $$;

-- For a tail too long to list: how many changes each of these inboxes has. `recipients` is [[type, id], ...].
-- A change of what is muted counts as one.
create or replace function pgbell.count_changes(recipients json, seen pg_snapshot, target pg_snapshot)
returns table (recipient integer, changes integer)
language sql stable security definer set search_path = pg_catalog, pg_temp
set enable_seqscan = off set jit = off as $$
  select (r.ordinality - 1)::integer, counted.changes
  from json_array_elements(recipients) with ordinality r
  cross join lateral (
    select coalesce(
      sum(coalesce(pgbell.change_count(e.changes), 1)), (select 1 where pgbell.mutes_changed('*', '*', seen, target))
    )::integer as changes
    from pgbell.inbox_events_after(r.value ->> 0, r.value ->> 1, seen) e
    where pg_visible_in_snapshot(e.xid, target)
  ) counted
  where counted.changes is not null
$$;

-- Writers that wait for the cluster-wide lock that NOTIFY takes at commit.
create or replace function pgbell.writers_queued_on_notify() returns integer
language sql as $$
  select count(*)::integer from pg_catalog.pg_locks l
  where l.locktype = 'object' and l.classid = 1262 and l.objid = 0 and not l.granted
$$;
