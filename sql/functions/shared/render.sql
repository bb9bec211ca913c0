-- The columns that adoption found and `migrate --expose` has not named. Each is marked by a constraint that is always
-- true, and that stays with it through a rename, a dump and an uninstall.
create or replace function pgbell.unexposed_columns() returns text[]
language plpgsql stable as $$
begin
  if not @adopted@ then
    return '{}';
  end if;
  -- During a restore, or after a schema tool has dropped what it does not know, nothing must pass for exposed.
  if not exists (select from pg_constraint c where c.conrelid = to_regclass(@notifications_name@) and c.conname = 'pgbell_adopted') then
    perform pgbell.fail(503, 'adoption_lost', 'The table has lost the record of its adoption.', 'Run `pgbell migrate --adopt` again.');
  end if;
  return array(
    select a.attname::text from pg_constraint c join pg_attribute a on a.attrelid = c.conrelid and a.attnum = c.conkey[1]
    where c.conrelid = to_regclass(@notifications_name@) and starts_with(c.conname, 'pgbell_hides_')
  );
end $$;

-- For a query over many columns, which passes `(select pgbell.unexposed_columns())` and so reads the catalog once.
create or replace function pgbell.is_hidden_column(name text, unexposed text[]) returns boolean
language sql immutable as $$
  select starts_with(name, '_') or name = any (unexposed)
$$;

create or replace function pgbell.is_hidden_column(name text) returns boolean
language sql stable as $$
  select pgbell.is_hidden_column(name, case when @adopted@ then pgbell.unexposed_columns() else '{}' end)
$$;

-- Null if the text is no JSON. What JSON allows and jsonb does not, NUL and half a surrogate pair, becomes U+FFFD.
create or replace function pgbell.parse_json(source text) returns jsonb
language plpgsql immutable strict as $$
declare
  high constant text := E'\\\\u[dD][89abAB][0-9a-fA-F]{2}';
  low constant text := E'\\\\u[dD][c-fC-F][0-9a-fA-F]{2}';
begin
  if source ~ E'\\\\u(0000|[dD])' then
    -- With escaped backslashes respelled, every backslash starts an escape.
    source := regexp_replace(replace(source, E'\\\\', E'\\u005c'),
      format(E'\\\\u0000|%1$s(?!%2$s)|(?<!%1$s)%2$s', high, low), E'\\\\ufffd', 'g');
  end if;
  return source::jsonb;
exception when data_exception or program_limit_exceeded or feature_not_supported then
  return null;
end $$;

-- An adopted table's `data` as jsonb. Text that is no JSON counts as a string.
create or replace function pgbell.parse_data(data text) returns jsonb
language sql immutable as $$
  select coalesce(pgbell.parse_json(data), to_jsonb(data))
$$;

-- `render` for an adopted table: times get their zone, and `data` goes out as it was written.
create or replace function pgbell.render_adopted(notification anyelement) returns text
language plpgsql stable as $$
declare
  data text;
  hidden constant text[] := pgbell.unexposed_columns() || 'data'::text;
  document jsonb;
begin
  -- A cached plan would fail from the day on that the app converts the column to jsonb.
  execute 'select ($1).data::text' into data using notification;
  document := pgbell.parse_json(to_json(jsonb_populate_record(notification, '{"data": null}'))::text);
  document := document || (
    select coalesce(jsonb_object_agg(a.attname, (document ->> a.attname)::timestamp at time zone @time_zone@), '{}')
    from pg_attribute a where a.attrelid = to_regclass(@notifications_name@) and a.atttypid = 'timestamp'::regtype
  );
  document := document - array(select key from jsonb_object_keys(document) key where starts_with(key, '_')) - hidden;
  if pgbell.parse_json(data) is null then
    data := to_json(data);
  end if;
  return left(document::text, -1) || ', "data": ' || coalesce(data, 'null') || '}';
end $$;

-- A row of notifications as JSON. The row itself says which columns it has, so a hidden column cannot slip out between
-- its creation and a look at the catalog. It has no bound and may raise: what serves clients calls `render_within`.
create or replace function pgbell.render(notification anyelement) returns text
language plpgsql stable as $$
declare
  rendered text;
  document jsonb;
begin
  if @adopted@ then
    return pgbell.render_adopted(notification);
  end if;
  rendered := to_json(notification);
  if strpos(rendered, '"_') = 0 then
    return rendered;
  end if;
  -- An extra column of type json may hold escapes that jsonb refuses.
  document := case when strpos(rendered, E'\\u') = 0 then to_jsonb(notification) else pgbell.parse_json(rendered) end;
  return document - array(select key from jsonb_object_keys(document) key where pgbell.is_hidden_column(key));
end $$;
