-- What scoped streams need. The log knows nothing of scopes: rows are tested and counted as they stand when read.

-- A recipient's scope as a filter: [scope], or [scope, type, id] if their mutes are part of it. Streams
-- with equal filters share their queries. Null if it narrows nothing, as with `muted: hide` where nothing is muted.
create or replace function pgbell.stream_filter(recipient_type text, recipient_id text, scope jsonb) returns jsonb
language plpgsql stable strict as $$
begin
  return case
    when scope ->> 'muted' = 'hide' and pgbell.unmuted_condition(recipient_type, recipient_id) is not null
      then jsonb_build_array(scope, recipient_type, recipient_id)
    when scope - 'muted' <> '{}' then jsonb_build_array(scope - 'muted')
  end;
end $$;

-- The filter as a condition on the alias n. Null if it is refused, which must not fail a query that others share.
create or replace function pgbell.stream_condition(filter jsonb) returns text
language plpgsql stable as $$
begin
  return pgbell.scope_condition(filter ->> 1, filter ->> 2, filter -> 0);
exception when sqlstate 'PB400' then
  return null;
end $$;

-- Those of the rows that exist and meet the condition.
create or replace function pgbell.rows_meeting(condition text, ids uuid[]) returns uuid[]
language plpgsql stable as $$
declare
  meeting uuid[];
begin
  -- IS TRUE keeps these lookups by primary key, whatever the statistics say of the condition.
  execute format('select array(select n.id from %s n where n.id = any ($1) and (%s) is true)', @notifications_name@, condition)
  into meeting using ids;
  return meeting;
end $$;

-- `test_rows` for a few filters, in one query, since planning it is most of the cost.
create or replace function pgbell.test_rows_at_once(tests jsonb) returns json[]
language plpgsql stable as $$
declare
  conditions constant text[] := array(select pgbell.stream_condition(test -> 0) from jsonb_array_elements(tests) test);
  answers json[];
begin
  execute format(
    $query$ select array(
      select case when $2[test.place] is not null then to_json(array(
        select n.id from %s n
        where n.id = any (array(select jsonb_array_elements_text(test.value -> 1)::uuid)) and case test.place %s end
      )) end
      from jsonb_array_elements($1) with ordinality test (value, place)
    ) $query$,
    @notifications_name@,
    (select string_agg(format('when %s then %s', c.place, coalesce(c.condition, 'false')), ' ')
      from unnest(conditions) with ordinality c (condition, place))
  ) into answers using tests, conditions;
  return answers;
exception when others then
  return array_fill(null::json, array[jsonb_array_length(tests)]);
end $$;

-- Tests rows against filters. `tests` is [[filter, [row id, ...]], ...]. It answers, for as many as one time slice
-- allows and at least one, the ids that pass, or null where the test fails.
create or replace function pgbell.test_rows(tests jsonb) returns json
language plpgsql stable strict as $$
declare
  at_once constant integer := 16;
  deadline constant timestamptz := pgbell.time_slice_end();
  some_tests jsonb;
  answers json[] := '{}';
begin
  for some_tests in
    select jsonb_agg(test.value order by test.place) from jsonb_array_elements(tests) with ordinality test (value, place)
    group by (test.place - 1) / at_once order by (test.place - 1) / at_once
  loop
    answers := answers || pgbell.test_rows_at_once(some_tests);
    exit when clock_timestamp() > deadline;
  end loop;
  return to_json(answers);
end $$;

-- How many unread rows of an inbox meet the condition; with `ids`, how many of those.
create or replace function pgbell.count_unread_meeting(recipient_type text, recipient_id text, condition text, ids uuid[] default null)
returns integer
language plpgsql stable as $$
declare
  unread integer;
begin
  execute format(
    'select count(*) from %s n where ' || case when ids is null then '%s' else 'n.id = any ($3) and (%s) is true' end,
    @notifications_name@,
    'n.notifiable_type = $1 and n.notifiable_id = $2 and n.deliver_at is null and pgbell.is_unread(n.read_at, n.archived_at) and ' || condition
  ) into unread using recipient_type, pgbell.to_id(recipient_id), ids;
  if unread = 0 then
    perform pgbell.fail_if_rewritten();
  end if;
  return unread;
end $$;

-- The part of a preference or a rule that bears on `muted: hide`; null if there is none.
create or replace function pgbell.mute_setting(setting jsonb) returns jsonb
language sql immutable as $$
  select jsonb_build_array(
    coalesce(setting ->> 'notifiable_type', '*'), coalesce(setting ->> 'notifiable_id', '*'),
    setting -> 'type', setting -> 'channel', setting -> 'tenant', setting -> 'enabled', setting -> 'locked')
  where setting ->> 'channel' in ('inbox', '*') and coalesce(setting ->> 'enabled', setting ->> 'locked') is not null
$$;

-- Logs a message of the kind `mutes` among the recipient's events, or among those of (*, *) if it concerns everybody,
-- so that a replay finds it too. It sends no NOTIFY, since a transaction that does so cannot be prepared for two-phase
-- commit.
create or replace function pgbell.log_mute_change() returns trigger
language plpgsql security definer set search_path = pg_catalog, pg_temp as $$
declare
  settings constant jsonb[] := array[pgbell.mute_setting(to_jsonb(old)), pgbell.mute_setting(to_jsonb(new))];
begin
  if tg_op = 'TRUNCATE' then
    insert into pgbell.events (topic, notifiable_type, notifiable_id) values ('mutes', '*', '*');
  elsif settings[1] is distinct from settings[2] then
    insert into pgbell.events (topic, notifiable_type, notifiable_id)
    select distinct 'mutes', s ->> 0, s ->> 1 from unnest(settings) s where pgbell.is_reachable(s ->> 0, s ->> 1);
  end if;
  return null;
end $$;

create or replace trigger log_mutes after insert or update or delete on pgbell.preferences
  for each row execute function pgbell.log_mute_change();
create or replace trigger log_mutes after insert or update or delete on pgbell.rules
  for each row execute function pgbell.log_mute_change();
create or replace trigger log_mutes_truncated after truncate on pgbell.preferences execute function pgbell.log_mute_change();
create or replace trigger log_mutes_truncated after truncate on pgbell.rules execute function pgbell.log_mute_change();

create or replace function pgbell.mutes_changed(recipient_type text, recipient_id text, seen pg_snapshot, target pg_snapshot)
returns boolean
language plpgsql stable as $$
begin
  return exists (
    select from (
      select * from pgbell.inbox_events_after(recipient_type, recipient_id, seen)
      union all select * from pgbell.inbox_events_after('*', '*', seen)
    ) e
    where e.topic = 'mutes' and pg_visible_in_snapshot(e.xid, target)
  );
end $$;
