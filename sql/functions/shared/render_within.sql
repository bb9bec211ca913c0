-- Any row as JSON of a bounded size: whole if that can be, else in a small form that says `truncated`.

-- There are two limits on a row's size: this one for a frame, and the next for everything else. The other sizes in
-- this file only choose how carefully a row is measured.
create or replace function pgbell.max_frame_bytes() returns integer
language sql immutable as $$
  select 256 * 1024
$$;

create or replace function pgbell.max_item_bytes() returns integer
language sql immutable as $$
  select 16 * 1024 * 1024
$$;

-- Whether a node can receive this text. A database that is not in UTF-8 may hold bytes that have no such form.
create or replace function pgbell.is_printable(value text) returns boolean
language plpgsql stable as $$
begin
  return getdatabaseencoding() = 'UTF8' or value is null or convert_to(value, 'UTF8') is not null;
exception when data_exception then
  return false;
end $$;

-- The text or, if a node cannot receive it, its ASCII with question marks. That may spell another recipient's id, so
-- it is for showing, never for matching.
create or replace function pgbell.printable(value text) returns text
language sql stable as $$
  select case when pgbell.is_printable(value) then value else regexp_replace(value, E'[^\\x01-\\x7f]', '?', 'g') end
$$;

-- Whether every column but `data` is of a type that prints at about its size and alike under any settings, or of the
-- type `besides`. It is declared IMMUTABLE to be answered once per plan; a plan that names the table as a regclass is
-- made anew when the table is altered. A stale answer could only make rendering slower.
create or replace function pgbell.has_plain_columns(relation regclass, besides regtype default 'text') returns boolean
language sql immutable as $$
  select not exists (
    select from pg_attribute a join pg_type t on t.oid = a.atttypid
    where a.attrelid = relation and a.attnum > 0 and a.attname <> 'data' and t.typcategory not in ('S', 'B', 'E', 'I')
      and t.oid <> all (besides || '{uuid,int2,int4,int8,numeric,date,timestamp,timestamptz,text[],int4[],int8[],uuid[]}'::regtype[])
  )
$$;

-- Whether the numbers in a value alone print longer than max_bytes: 1e131071 is stored in a few bytes. It prints no
-- more than max_bytes to find out, and answers false for a value that it cannot look into.
create or replace function pgbell.numbers_exceed(value anyelement, max_bytes integer) returns boolean
language plpgsql stable as $$
declare
  document jsonb;
begin
  if pg_typeof(value) = 'numeric[]'::regtype then
    -- to_jsonb would print them all.
    return exists (
      select from (
        select sum(octet_length(number::text)) over (rows unbounded preceding) as bytes from unnest(value) number
      ) running where running.bytes > max_bytes
    );
  elsif pg_typeof(value) = 'jsonb'::regtype then
    document := value;
  elsif pg_typeof(value) = 'json'::regtype then
    document := pgbell.parse_json(value::text);
  else
    document := to_jsonb(value);
  end if;
  return exists (
    -- A path runs out of stack at a depth that can still be stored, so it goes down a thousand levels at a time.
    -- The results come as an array, since the time of jsonb_path_query grows with the square of their number.
    with recursive layer (part) as (
      select document union all select jsonb_array_elements(jsonb_path_query_array(layer.part, 'strict $.**{1000}')) from layer
    )
    select from (
      select sum(octet_length(number::text)) over (rows unbounded preceding) as bytes
      from layer, jsonb_array_elements(jsonb_path_query_array(layer.part, 'strict $.**{0 to 999} ? (@.type() == "number")')) number
    ) running where running.bytes > max_bytes
  );
exception when others then
  return false;
end $$;

-- SQL for a lower estimate of the printed size of a column of the alias n. A text's length is known without
-- decompressing it. Other values are decompressed by putting them into an array, where they take up to five times the
-- size of their JSON.
create or replace function pgbell.least_size_sql(column_name name, category "char") returns text
language sql stable as $$
  select format(case category
    when 'S' then 'coalesce(octet_length(n.%1$I::text), 0)::bigint'
    else 'case when pg_column_size(n.%1$I) > 1024 then pg_column_size(array[n.%1$I]) / 5 else 0 end::bigint'
  end, column_name)
$$;

-- Whether a row is too large, as far as that shows without printing it. `render` prints hidden columns too before it
-- drops them, so together they may have 16 MiB, whatever max_bytes is.
create or replace function pgbell.cannot_fit(notification anyelement, max_bytes integer) returns boolean
language plpgsql stable as $$
#variable_conflict use_variable
declare
  max_hidden_bytes constant integer := pgbell.max_item_bytes();
  condition text;
  too_large boolean;
begin
  -- A row that is stored in a few kilobytes, however compressed, is cheap to print but for its numbers.
  if pg_column_size(notification) <= 16 * 1024 then
    if pgbell.has_plain_columns(@notifications_name@::regclass) then
      -- The regclass renews this plan when an adopted table's `data` changes its type.
      return @notifications_name@::regclass is not null and pgbell.numbers_exceed(notification.data, max_bytes);
    elsif pgbell.has_plain_columns(@notifications_name@::regclass, 'jsonb') and not pgbell.numbers_exceed(notification, max_bytes) then
      return false;
    end if;
  end if;
  select concat_ws(' or ',
    string_agg(c.size, ' + ') filter (where not c.hidden) || ' > ' || max_bytes,
    string_agg(c.size, ' + ') filter (where c.hidden) || ' > ' || max_hidden_bytes,
    string_agg(format('pgbell.numbers_exceed(n.%I, %s)', c.name, case when c.hidden then max_hidden_bytes else max_bytes end), ' or ')
      filter (where c.category <> 'S'))
  into condition from (
    select a.attname as name, t.typcategory as category,
      pgbell.is_hidden_column(a.attname, (select pgbell.unexposed_columns())) as hidden,
      pgbell.least_size_sql(a.attname, t.typcategory) as size
    from pg_attribute a join pg_type t on t.oid = a.atttypid
    where a.attrelid = to_regclass(@notifications_name@) and a.attnum > 0 and a.attlen = -1
  ) c;
  execute format('select %s from %s n where n.id = $1', condition, @notifications_name@) into too_large using notification.id;
  return too_large;
end $$;

-- A row without `data`, without what cannot be printed and, if that is not enough, without its other large values.
-- It reads the table column by column, so that it never holds the whole row. Null if there is no such row.
-- The reason `unreadable` is for a row that has failed a query: it also leaves out the types that may have caused that.
create or replace function pgbell.render_truncated(row_id uuid, reason text, max_bytes integer default null) returns text
language plpgsql stable
set datestyle = 'ISO, MDY' set intervalstyle = postgres set bytea_output = hex set extra_float_digits = 1 as $$
#variable_conflict use_variable
declare
  room constant integer := least(max_bytes, pgbell.max_frame_bytes());
  shown record;
  value text;
  members text[] := '{}';
  small_members text[] := '{}';
begin
  if not exists (select from @notifications@ n where n.id = row_id) then
    return null;
  end if;
  for shown in
    select a.attname, pgbell.least_size_sql(a.attname, t.typcategory) as size,
      case when @adopted@ and a.atttypid = 'timestamp'::regtype then ' at time zone ' || quote_literal(@time_zone@) end as zone
    from pg_attribute a join pg_type t on t.oid = a.atttypid
    where a.attrelid = to_regclass(@notifications_name@) and a.attnum > 0
      and a.attname not in ('data', 'truncated', 'truncated_reason')
      and not pgbell.is_hidden_column(a.attname, (select pgbell.unexposed_columns()))
      and (reason <> 'unreadable' or t.typcategory in ('S', 'B', 'D', 'N') or t.oid = 'uuid'::regtype)
    order by a.attnum
  loop
    begin
      execute format(
        $query$ select case when %2$s > $2 then null when pgbell.numbers_exceed(n.%1$I, $2) then null
                  else coalesce(to_json(n.%1$I %3$s)::text, 'null') end
                from %4$s n where n.id = $1 $query$,
        shown.attname, shown.size, shown.zone, @notifications_name@
      ) into value using row_id, room;
    exception when others then
      value := null;
    end;
    continue when value is null or octet_length(value) > room;
    members := members || (pgbell.printable(to_json(shown.attname)::text) || ':' || pgbell.printable(value));
    if octet_length(value) <= 1024 then
      small_members := small_members || members[cardinality(members)];
    end if;
  end loop;
  if octet_length(array_to_string(members, ',')) > room - 100 then
    members := small_members;
  end if;
  return format('{%s,"truncated":true,"truncated_reason":%s}', array_to_string(members, ','), to_json(reason));
end $$;

-- `render_within` for a row that is large, or has columns of any type.
create or replace function pgbell.render_with_checks(notification anyelement, max_bytes integer, out rendered text, out problem text)
language plpgsql stable
set datestyle = 'ISO, MDY' set intervalstyle = postgres set bytea_output = hex set extra_float_digits = 1 as $$
begin
  begin
    if pgbell.cannot_fit(notification, max_bytes) then
      problem := 'too_large';
    else
      rendered := pgbell.render(notification);
      problem := case
        when octet_length(rendered) > max_bytes then 'too_large'
        when rendered is null or not pgbell.is_printable(rendered) then 'unprintable'
      end;
    end if;
  exception when others then
    -- A fault that is not the row's, such as a lost adoption, is raised again below.
    problem := 'unprintable';
  end;
  if problem is not null then
    rendered := pgbell.render_truncated(notification.id, problem, max_bytes);
  end if;
end $$;

-- The JSON that leaves the database for a row of notifications. `problem` is null if `rendered` is the whole row, and
-- else `too_large` or `unprintable`. Nothing that the row holds makes it raise.
create or replace function pgbell.render_within(notification anyelement, max_bytes integer, out rendered text, out problem text)
language plpgsql stable as $$
begin
  -- Most rows are too small and too plain to fail, and are spared the checks.
  if pgbell.has_plain_columns(@notifications_name@::regclass) and pg_column_size(notification) <= 2048
    and pg_column_compression(notification.data) is null and getdatabaseencoding() = 'UTF8' then
    rendered := case when @adopted@ then pgbell.render_adopted(notification) else to_json(notification)::text end;
    if not @adopted@ and strpos(rendered, '"_') > 0 then
      rendered := pgbell.render(notification);
    end if;
    if octet_length(rendered) <= max_bytes then
      return;
    end if;
  end if;
  select * into rendered, problem from pgbell.render_with_checks(notification, max_bytes);
end $$;
