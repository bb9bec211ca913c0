-- Brings notifications in line with what looks have noted in pgbell.watch_rows.

-- The dedupe_key of a watch's notification. It keeps a watch's rows apart from those of other senders, and lets a watch
-- that is made again find its own.
create or replace function pgbell.watch_dedupe_key(type text, key text) returns text
language sql stable as $$
  select pgbell.short_key('watch:' || replace(type, ':', '%3A') || ':' || key)
$$;

create or replace function pgbell.column_hashes(draft jsonb) returns jsonb
language sql immutable as $$
  select coalesce(jsonb_object_agg(c.key, hashtextextended(c.value::text, 0)), '{}') from jsonb_each(draft) c
$$;

-- The id of the notification that a watch's row has in the table, if any.
create or replace function pgbell.find_watched_notification(watched pgbell.watch_rows) returns uuid
language plpgsql stable as $$
#variable_conflict use_variable
declare
  wanted_key text := pgbell.watch_dedupe_key(watched.type, watched.key);
  recipient_id constant @id_type@ := pgbell.to_id(watched.notifiable_id);
begin
  if watched.tenant <> '*' then
    wanted_key := pgbell.key_to_store(wanted_key, watched.tenant, watched.notifiable_type, recipient_id);
  end if;
  return (
    -- As a range, so that only the index on dedupe_key can serve, whatever the statistics say.
    select n.id from @notifications@ n
    where (n.dedupe_key, n.notifiable_id) between (wanted_key, recipient_id) and (wanted_key, recipient_id)
      and n.notifiable_type::text || '' = watched.notifiable_type
    limit 1
  );
end $$;

-- Sends these rows, which have the same tenant and whose drafts have the same columns, as notify() would.
create or replace function pgbell.send_watched(watch pgbell.watch_definitions, watched pgbell.watch_rows[]) returns void
language plpgsql as $$
#variable_conflict use_variable
declare
  shared constant jsonb := jsonb_build_object('type', watch.type);
  tenant constant text := nullif(watched[1].tenant, '*');
  rule constant pgbell.rules := pgbell.rule_of(watch.type, 'inbox', tenant);
  listening jsonb[];
  muted jsonb[];
  kept uuid[];
begin
  select array_agg(w.variant) filter (where w.wanted), array_agg(w.variant) filter (where not w.wanted)
  into listening, muted
  from (
    select wish.wanted,
      -- Where the table and not the view gives the tenant, the stored key is unknown, and the row is known by its id.
      case when tenant is null and pgbell.tenant_column() is not null then jsonb_build_object('id', r.notification_id) else '{}' end
      || r.draft || jsonb_build_object(
        'notifiable_id', r.notifiable_id, 'notifiable_type', r.notifiable_type, 'dedupe_key', pgbell.watch_dedupe_key(r.type, r.key)
      ) as variant
    from unnest(watched) r
    cross join pgbell.wish_of(rule, r.notifiable_type, r.notifiable_id) wish
  ) w;
  perform pgbell.check_rows(listening || muted, '{}');
  if watch.keep then
    -- A row that comes back gets a notification beside the one that was kept.
    kept := array_remove(array(select pgbell.find_watched_notification(r) from unnest(watched) r), null);
    update @notifications@ n set dedupe_key = null where n.id = any (kept);
  end if;
  if listening is not null then
    perform pgbell.store_draft(shared, listening, 'loud');
  end if;
  if muted is not null then
    perform pgbell.write_muted(shared, muted, tenant);
  end if;
end $$;

-- Updates these columns of the notifications that still exist, quietly. Each of `changes` has them, and the id.
create or replace function pgbell.update_watched(names text[], changes jsonb[]) returns void
language plpgsql as $$
declare
  ids constant uuid[] := array(select (c ->> 'id')::uuid from unnest(changes) c);
begin
  perform pgbell.check_rows(changes, '{}');
  execute format(
    'update %s n set %s from (%s) typed where n.id = typed.id and n.id = any ($3)',
    @notifications_name@,
    (
      select string_agg(format('%I = %s', a.key, a.value), ', ') from jsonb_each_text('{"updated_at": "now()"}' || (
        select jsonb_object_agg(name, format(case name
          when 'data' then 'pgbell.with_action_taken(@data@, typed.%I)'
          when 'deliver_at' then 'case when pgbell.is_muted_row(n.deliver_at) then n.deliver_at else typed.%I end'
          else 'typed.%I' end, name))
        from unnest(names) name
      )) a
    ),
    pgbell.typed_rows_sql(names || '{id}')
  ) using changes, '{}'::jsonb, ids;
end $$;

-- Writes all of these rows, which the caller has locked at `places`, or raises. It hardly waits for a further lock,
-- since the app may be waiting for one that it holds.
create or replace function pgbell.write_watched(watch pgbell.watch_definitions, watched pgbell.watch_rows[], places tid[])
returns void
language plpgsql set search_path = @user_search_path@ set timezone = @time_zone@ set lock_timeout = '5ms'
set enable_seqscan = off set jit = off as $$
#variable_conflict use_variable
declare
  gone constant uuid[] := array(select r.notification_id from unnest(watched) r where r.hash is null and r.state = 'sent');
begin
  -- A deferred foreign key must object here, where the error is caught, and not at commit.
  set constraints all immediate;
  if gone <> '{}' and not watch.keep then
    perform pgbell.lock_in_order(gone);
    -- A delivery may hold its own copy of a row that the table lacks. The signal cancels it.
    with deleted as (delete from @notifications@ n where n.id = any (gone) returning n.id)
    insert into pgbell.delivery_signals (kind, id) select 'deleted', unnest(gone) except select 'deleted', d.id from deleted d;
  end if;

  -- Only the columns that the view has changed, so that the recipient's marks and snooze stay.
  perform pgbell.update_watched(changed.names, array_agg(changed.columns || jsonb_build_object('id', r.notification_id)))
  from unnest(watched) r cross join lateral (
    select array_agg(c.key) as names, jsonb_object_agg(c.key, r.draft -> c.key) as columns
    from jsonb_each(pgbell.column_hashes(r.draft)) c where c.key <> 'id' and c.value is distinct from r.written_hashes -> c.key
  ) changed
  where r.state = 'sent' and r.notification_id is not null and changed.names is not null
  group by changed.names;

  perform pgbell.send_watched(watch, array_agg(r))
  from unnest(watched) r where r.hash is not null and r.state = 'new'
  group by r.tenant, array(select jsonb_object_keys(r.draft));

  -- These statements go by ctid and by conflict. A join could pick the recipient's index, which is slow for a recipient
  -- with many rows.
  delete from pgbell.watch_rows r where r.ctid = any (places) and r.hash is null;
  insert into pgbell.watch_rows (type, key, notifiable_id, notifiable_type, tenant, state, notification_id, written_hashes)
  select r.type, r.key, r.notifiable_id, r.notifiable_type, r.tenant, case r.state when 'new' then 'sent' else r.state end,
    coalesce(case r.state when 'new' then pgbell.find_watched_notification(r) end, r.notification_id), pgbell.column_hashes(r.draft)
  from unnest(watched) r where r.hash is not null
  on conflict on constraint watch_rows_pkey do update
  set state = excluded.state, notification_id = excluded.notification_id, written_hashes = excluded.written_hashes,
    draft = null, changed_at = null, failures = 0, retry_at = null, error = null;
end $$;
