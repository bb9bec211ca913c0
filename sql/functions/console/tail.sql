-- The console's tail. The page asks again and again with the snapshot of its last answer, so no node keeps anything
-- for it. One answer reads a fixed number of log rows at most, however much was written: it samples, and says so.

-- The newest log rows that were committed after the snapshot `seen`, for one recipient's id or for all.
create or replace function pgbell.newest_events(seen pg_snapshot, recipient_id text, max_rows integer)
returns setof pgbell.events
language sql stable as $$
  (
    select * from pgbell.events e
    where recipient_id is null and e.seq > 0 and e.xid = any (array(select * from pgbell.ended_between(seen, pg_current_snapshot())))
    limit max_rows
  ) union all (
    select * from pgbell.events e
    where recipient_id is null and e.seq > 0 and e.xid >= pg_snapshot_xmax(seen) and e.xid < pg_snapshot_xmax(pg_current_snapshot())
    order by e.xid desc limit max_rows
  ) union all (
    select * from pgbell.events e
    where e.notifiable_id = recipient_id and e.xid >= pg_snapshot_xmin(seen) and not pg_visible_in_snapshot(e.xid, seen)
    order by e.xid desc limit max_rows
  )
$$;

-- A row as it stands; null if it is gone, or its type lacks `type_part`. It is not STABLE, so that it takes its snapshot
-- after any wait for the table: a rewritten table is empty to older ones.
create or replace function pgbell.console_tail_row(row_id uuid, type_part text) returns text
language plpgsql as $$
#variable_conflict use_variable
declare
  rendered text;
begin
  select pgbell.console_row(n.*) into rendered from @notifications@ n
  where n.id = row_id and strpos(lower(left(n.type, 1024)), type_part) > 0;
  return rendered;
end $$;

-- Newest first. `source` is notifications, channels or null; `name_part` is part of a type, channel or event.
-- A channel's message may hold what Postgres cannot parse, so it is matched roughly here, and exactly by the node.
create or replace function pgbell.console_tail(
  seen pg_snapshot, source text, given_id text, name_part text, out snapshot text, out entries json, out skipped boolean
)
language plpgsql stable set timezone = @time_zone@ set row_security = off
set enable_seqscan = off set enable_bitmapscan = off set jit = off as $$
declare
  max_log_rows constant integer := 5000;
  max_entries constant integer := 100;
  recipient_id constant text := coalesce(pgbell.to_id(given_id)::text, given_id);
  wanted constant text := lower(coalesce(name_part, ''));
  wanted_in_json constant text := left(substr(to_json(wanted)::text, 2), -1);
  deadline constant timestamptz := clock_timestamp() + interval '1 second';
  lookups_left integer := 2000;
  bytes_left integer := 2 * 1024 * 1024;
  log_rows integer := 0;
  listed json[] := '{}';
  logged pgbell.events;
  logged_ids uuid[];
  logged_changes bytea;
  rendered text;
begin
  snapshot := pg_current_snapshot();
  skipped := false;
  <<reading>>
  for logged in select * from pgbell.newest_events(seen, recipient_id, max_log_rows) e order by e.seq desc loop
    log_rows := log_rows + 1;
    if logged.topic = 'channels' and source is distinct from 'notifications' then
      continue when strpos(lower(left(logged.payload, 32 * 1024)), wanted_in_json) = 0;
      skipped := cardinality(listed) >= max_entries or bytes_left <= 0;
      exit when skipped;
      listed := listed || json_build_object('key', logged.seq::text, 'at', logged.logged_ms, 'message', pgbell.printable(logged.payload));
      bytes_left := bytes_left - octet_length(logged.payload);
    elsif logged.topic is null and source is distinct from 'channels' then
      -- Copied once: each subscript of a stored value would decompress all of it again.
      logged_ids := logged.ids;
      logged_changes := convert_to(logged.changes, 'UTF8');
      for place in reverse cardinality(logged_ids) .. 1 loop
        skipped := cardinality(listed) >= max_entries or lookups_left = 0 or bytes_left <= 0 or clock_timestamp() > deadline;
        exit reading when skipped;
        lookups_left := lookups_left - 1;
        rendered := pgbell.console_tail_row(logged_ids[place], wanted);
        continue when rendered is null and wanted <> '';
        listed := listed || json_build_object(
          'key', logged.seq || '.' || place, 'at', logged.logged_ms, 'change', chr(get_byte(logged_changes, place * 2 - 2)),
          'notifiable_type', pgbell.console_text(logged.notifiable_type), 'notifiable_id', pgbell.console_text(logged.notifiable_id),
          'id', logged_ids[place], 'row', rendered
        );
        bytes_left := bytes_left - coalesce(octet_length(rendered), 0);
      end loop;
    end if;
  end loop;
  skipped := skipped or log_rows >= max_log_rows;
  entries := to_json(listed);
end $$;
