-- One row can make a view raise, as by a cast of a malformed date. The look that met it stays in the queue with its
-- error. Meanwhile its other keys and recipients are looked at apart, so that the row harms only itself.

-- The values of `key` or `notifiable_id` in the rows that have these values in the other column or, if `others` is null,
-- in all rows. Postgres does not compute the columns that are not asked for.
create or replace function pgbell.list_watched_values(watch pgbell.watch_definitions, column_name name, others text[]) returns text[]
language plpgsql set search_path = @user_search_path@ set timezone = 'UTC'
set datestyle = 'ISO, MDY' set intervalstyle = postgres set bytea_output = hex set extra_float_digits = 1 as $$
declare
  is_key constant boolean := column_name = 'key';
  condition text;
  listed text[];
  source record;
begin
  perform pgbell.use_view_settings(watch);
  if others is not null then
    condition := (pgbell.watch_filter(watch.view_name, case when is_key then 'notifiable_id' else 'key' end, others)).condition;
  end if;
  begin
    execute format('select array(select distinct v.%I::text from %s v where %s)', column_name, watch.view_name, coalesce(condition, 'true'))
    into listed;
  exception when data_exception or cardinality_violation or plpgsql_error or program_limit_exceeded then
    -- The view's WHERE clause raises, so the values are read from the watched tables.
    for source in
      select s ->> 'table' as relation, name from jsonb_array_elements(watch.sources) s,
        jsonb_array_elements_text(s -> case when is_key then 'keys' else 'recipients' end) name
      where has_column_privilege(to_regclass(s ->> 'table'), name, 'select')
    loop
      execute format('select $1 || array(select t.%I::text from %s t)', source.name, source.relation) into listed using listed;
    end loop;
  end;
  -- Rows that have left the view are known only from watch_rows.
  return array(
    select unnest(listed) union
    select case when is_key then r.key else r.notifiable_id end from pgbell.watch_rows r
    where r.type = watch.type and (others is null or case when is_key then r.notifiable_id else r.key end = any (others))
    except select null order by 1
  );
end $$;

-- Looks at these values, by halves where the view raises. It gives up once `failures_left` of them have failed alone.
create or replace function pgbell.look_by_halves(
  watch pgbell.watch_definitions, column_name name, listed text[], inout failures_left integer
)
language plpgsql as $$
declare
  half constant integer := cardinality(listed) / 2;
begin
  if failures_left > 0 and listed <> '{}' then
    perform pgbell.look_at_view(watch,
      case column_name when 'key' then listed else '{}' end, case column_name when 'key' then '{}' else listed end);
  end if;
exception when data_exception or cardinality_violation or plpgsql_error or program_limit_exceeded then
  if half = 0 then
    failures_left := failures_left - 1;
  else
    failures_left := pgbell.look_by_halves(watch, column_name, listed[:half], failures_left);
    failures_left := pgbell.look_by_halves(watch, column_name, listed[half + 1:], failures_left);
  end if;
end $$;

-- After a look has raised, looks at all of its rows that do not raise; `keys` is null for the whole view. False if the
-- time ran out.
create or replace function pgbell.look_around_failing_rows(watch pgbell.watch_definitions, keys text[], recipients text[])
returns boolean
language plpgsql as $$
declare
  max_failing_keys constant integer := 100;
  max_failing_recipients constant integer := 10;
begin
  if keys is null or recipients <> '{}' then
    perform pgbell.look_by_halves(watch, 'key',
      pgbell.list_watched_values(watch, 'key', case when keys is not null then recipients end), max_failing_keys);
  end if;
  if keys is null or keys <> '{}' then
    perform pgbell.look_by_halves(watch, 'notifiable_id', pgbell.list_watched_values(watch, 'notifiable_id', keys), max_failing_recipients);
  end if;
  return true;
exception
  when query_canceled then
    return false;
  when others or assert_failure then
    -- The look's own error is the one to show.
    return true;
end $$;
