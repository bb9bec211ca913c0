-- The whole log between two positions, for its readers, in the order of `seq`. No index has that order, since writers
-- would pay for it. So a reader that finds more than a page sorts the rest once, with `locate_events`, and then
-- fetches it by place. As in log_read.sql, plans are generic and sequential scans are off.

-- The ctids ("places") of the next max_events events, in order. They are valid until the log is rewritten, which changes
-- `file`.
create or replace function pgbell.locate_events(
  seen pg_snapshot, target pg_snapshot, after_seq bigint, after_index integer, topics text[], with_changes boolean, max_events integer
) returns table (file text, places text, events integer)
language sql stable security definer set search_path = pg_catalog, pg_temp set enable_seqscan = off set jit = off as $$
  select pg_relation_filenode('pgbell.events')::text, array_agg(numbered.place)::text, count(*)::integer from (
    select next.place, (row_number() over (order by next.seq) - 1) / 2500 as list from (
      -- `events_between`, which cannot give the place.
      select e.place, e.seq from (
        select ended.ctid as place, ended.* from pgbell.events ended
        where ended.seq > 0 and ended.xid = any (array(select * from pgbell.ended_between(seen, target)))
        union all
        select begun.ctid, begun.* from pgbell.events begun
        where begun.seq > 0 and begun.xid >= pg_snapshot_xmax(seen) and begun.xid < pg_snapshot_xmax(target)
          and pg_visible_in_snapshot(begun.xid, target)
      ) e
      where (e.topic = any (topics) or (with_changes and e.topic is null))
        and (e.seq > after_seq or (e.seq = after_seq and pgbell.change_count(e.changes) > after_index))
      order by e.seq limit max_events
    ) next
  ) numbered
  group by numbered.list order by numbered.list
$$;

-- A page: messages on these topics and, if wanted, every change, bulk ones in slices. With `places`, only those events.
-- `last_index` counts the changes of that event that have been given out. `more` is set on the last row of a full page.
-- An event that no node could receive comes without its payload or recipient.
create or replace function pgbell.read_log_at(
  seen pg_snapshot, target pg_snapshot, after_seq bigint, after_index integer, topics text[], with_changes boolean,
  file oid, places tid[]
)
returns table (
  seq bigint, last_index integer, topic text, payload text,
  notifiable_type text, notifiable_id text, ids uuid[], changes text, more boolean
)
language plpgsql stable security definer set search_path = pg_catalog, pg_temp
set enable_seqscan = off set jit = off set plan_cache_mode = force_generic_plan as $$
declare
  page_size constant integer := 5000;
  remaining integer := page_size;
  remaining_bytes integer := 4 * 1024 * 1024;
  by_place boolean;
  logged pgbell.events;
  skipped integer;
  slice integer;
begin
  -- This locks the log, so that it cannot be rewritten after the check below.
  perform from pgbell.events e where false;
  by_place := coalesce(file = pg_relation_filenode('pgbell.events'), false);
  for logged in
    select * from (
      select * from pgbell.events_between(seen, target) between_positions where not by_place
      union all
      select * from pgbell.events placed
      where by_place and placed.ctid = any (places)
        and pg_visible_in_snapshot(placed.xid, target) and not pg_visible_in_snapshot(placed.xid, seen)
    ) e
    where (e.topic = any (topics) or (with_changes and e.topic is null))
      and (e.seq > after_seq or (e.seq = after_seq and pgbell.change_count(e.changes) > after_index))
    order by e.seq limit page_size
  loop
    skipped := case when logged.seq = after_seq then after_index else 0 end;
    -- Each slice unpacks the whole event, so a huge one comes in fewer and larger slices.
    slice := greatest(remaining, least(pgbell.change_count(logged.changes) / 10, 100000));
    seq := logged.seq;
    topic := logged.topic;
    payload := logged.payload;
    notifiable_type := logged.notifiable_type;
    notifiable_id := logged.notifiable_id;
    if getdatabaseencoding() <> 'UTF8' and not pgbell.is_printable(concat_ws(' ', payload, notifiable_type, notifiable_id)) then
      payload := null;
      notifiable_type := null;
      notifiable_id := null;
    end if;
    ids := logged.ids[skipped + 1 : skipped + slice];
    changes := substr(logged.changes, skipped * 2 + 1, slice * 2);
    last_index := skipped + coalesce(cardinality(ids), 1);
    remaining := remaining - (last_index - skipped);
    remaining_bytes := remaining_bytes - coalesce(octet_length(payload), octet_length(notifiable_type) + octet_length(notifiable_id), 0);
    more := remaining <= 0 or remaining_bytes <= 0;
    return next;
    exit when more;
  end loop;
end $$;
