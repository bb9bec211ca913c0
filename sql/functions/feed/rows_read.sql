-- The rows that frames and events carry. These functions are not STABLE, so that they take their snapshots after any
-- wait for the table: a rewritten table is empty to older ones.

-- The present state of rows: one result per id, in order, all null for a row that is in no inbox. It stops once
-- max_bytes are reached or its time slice has ended; the caller asks again for the rest. The first result also has the
-- answer of `test_rows`, from the same snapshot, so that no row goes out as it stood outside a scope.
-- `unreadable` is for a single row that has failed this query, and gives its truncated form.
create or replace function pgbell.read_frame_rows(ids uuid[], max_bytes integer, tests jsonb, unreadable boolean)
returns table (notifiable_type text, notifiable_id text, notification text, truncated boolean, has_template boolean, passed json)
language plpgsql security definer
set search_path = pg_catalog, pg_temp set timezone = @time_zone@ set row_security = off
set enable_seqscan = off set jit = off set plan_cache_mode = force_generic_plan as $$
#variable_conflict use_variable
declare
  -- Testing rows against scopes gets a time slice of its own.
  deadline constant timestamptz := pgbell.time_slice_end() + case when tests is null then interval '0' else '100 ms' end;
  bytes bigint := 0;
  -- A loop over a bare query would render fifty rows ahead of the bounds.
  present cursor for
    -- The LIMIT keeps the join one primary-key lookup per id, whatever the statistics say.
    select r.recipient_type, r.recipient_id, r.has_template, (r.result).rendered, (r.result).problem,
      case when wanted.place = 1 then (select pgbell.test_rows(tests)) end as passed
    from unnest(ids) with ordinality wanted (id, place) left join lateral (
      select n.notifiable_type::text, n.notifiable_id::text,
        (exists (select from pgbell.templates t where t.channel = 'inbox') or exists (select from pgbell.definitions))
          and pgbell.has_inbox_template(n.type::text),
        pgbell.render_within(case when not unreadable then n.* end, pgbell.max_frame_bytes())
      from @notifications@ n
      where n.id = wanted.id and n.deliver_at is null
        and (getdatabaseencoding() = 'UTF8' or pgbell.is_printable(concat(n.notifiable_type, ' ', n.notifiable_id)))
      limit 1
    ) r (recipient_type, recipient_id, has_template, result) on true;
begin
  for found_row in present loop
    notifiable_type := found_row.recipient_type;
    notifiable_id := found_row.recipient_id;
    notification := case when unreadable then pgbell.render_truncated(ids[1], 'unreadable') else found_row.rendered end;
    truncated := unreadable or found_row.problem is not null;
    has_template := found_row.has_template;
    passed := found_row.passed;
    return next;
    bytes := bytes + coalesce(octet_length(notification) + octet_length(notifiable_type) + octet_length(notifiable_id), 0);
    exit when bytes >= max_bytes or clock_timestamp() > deadline;
  end loop;
end $$;

-- Whether a table of pgbell's is locked against all readers. If so, no row is to blame for a query that timed out.
create or replace function pgbell.is_locked_out() returns boolean
language sql security definer set search_path = pg_catalog, pg_temp as $$
  select exists (
    select from pg_locks l
    join pg_database d on d.oid = l.database and d.datname = current_database()
    join pg_class c on c.oid = l.relation left join pg_index i on i.indexrelid = c.oid
    where l.mode = 'AccessExclusiveLock'
      and (coalesce(i.indrelid, c.oid) = to_regclass(@notifications_name@) or c.relnamespace = 'pgbell'::regnamespace)
  )
$$;
