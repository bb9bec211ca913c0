-- The one compiler of filters, for lists, counts, marks, frames and pushes. It turns JSON into a condition on the alias n.
-- Names are checked against the catalog, and values become quoted literals.

-- The condition that a column of the alias n equals one of the alternatives, as its own type sees it. The search path
-- has only pg_catalog, whose `=` would take a citext for text, so the operator that came with the type is named.
-- `value_sql`, unless null, is an expression that takes the place of the only alternative.
create or replace function pgbell.column_matches(column_name text, column_type oid, alternatives text[], value_sql text) returns text
language plpgsql stable as $$
declare
  operand text := format('n.%I', column_name);
  base pg_type;
  equals text;
begin
  select * into base from pg_type t where t.oid = (select b.type_id from pgbell.base_type(column_type, -1) b);
  if base.typnamespace = 'pg_catalog'::regnamespace or not has_schema_privilege(base.typnamespace, 'usage') then
    return case
      when value_sql is null or base.typnamespace <> 'pg_catalog'::regnamespace then pgbell.is_among(operand, alternatives)
      else format('%s = %s::%s', operand, value_sql, format_type(base.oid, -1))
    end;
  end if;
  -- This runs with the owner's rights, so an operator that somebody else has added is passed over.
  select format('operator(%s.=)', o.oprnamespace::regnamespace) into equals from pg_operator o
  where o.oprname = '=' and o.oprleft = base.oid and o.oprright = base.oid and o.oprowner = base.typowner;
  return (
    select '(' || coalesce(string_agg(
      format('%1$s::%2$s %3$s %4$s::%2$s', operand, format_type(base.oid, -1), coalesce(equals, '='),
        coalesce(value_sql, quote_literal(alternative))), ' or '
    ), 'false') || ')' from unnest(alternatives) alternative
  );
end $$;

create or replace function pgbell.is_among(operand text, alternatives text[]) returns text
language plpgsql stable as $$
declare
  alternative text;
  literals text[];
begin
  foreach alternative in array alternatives loop
    literals := literals || quote_literal(alternative);
  end loop;
  return format('%s in (%s)', operand, coalesce(array_to_string(literals, ', '), 'null'));
end $$;

-- The condition that the value at this path of `data` is one of the alternatives. An object or an array is compared as
-- JSON and not as text, since it may print as a gigabyte.
create or replace function pgbell.data_matches(path text[], alternatives text[]) returns text
language plpgsql stable as $$
declare
  containers text[] := '{}';
  alternative text;
begin
  foreach alternative in array alternatives loop
    if left(alternative, 1) in ('[', '{') and pgbell.parse_json(alternative) is not null then
      containers := containers || alternative;
    end if;
  end loop;
  return format($sql$case when jsonb_typeof(@data@ #> %L) in ('object', 'array') then %s else %s end$sql$, path,
    case when containers = '{}' then 'false' else pgbell.is_among(format('(@data@ #> %L)', path), containers) end,
    pgbell.is_among(format('(@data@ #>> %L)', path), alternatives));
end $$;

-- A filter's value or list of alternatives, as texts.
create or replace function pgbell.filter_values(value jsonb) returns text[]
language plpgsql immutable as $$
declare
  texts text[] := '{}';
begin
  if jsonb_typeof(value) <> 'array' then
    return array[value #>> '{}'];
  end if;
  for place in 1 .. jsonb_array_length(value) loop
    texts[place] := value ->> (place - 1);
  end loop;
  return texts;
end $$;

-- One key of a filter as a condition: a column or data.<key>[.<key>...], with a value, a list of alternatives, or null.
-- Null if there is no such column, or it is hidden and may not be named. It raises if a value does not fit the column.
create or replace function pgbell.key_condition(key text, value jsonb, may_be_hidden boolean, place_in_request text[]) returns text
language plpgsql stable as $$
declare
  given constant text[] := pgbell.filter_values(value);
  alternatives constant text[] := array_remove(given, null);
  value_sql constant text := case
    when place_in_request is not null and jsonb_typeof(value) = 'array' and cardinality(given) = 1
    then format('(r.request #>> %L)', place_in_request || '0'::text)
  end;
  operand text;
  column_type oid;
  matches text;
begin
  if starts_with(key, 'data.') then
    operand := format($sql$nullif(jsonb_typeof(@data@ #> %L), 'null')$sql$, string_to_array(substr(key, 6), '.'));
    matches := pgbell.data_matches(string_to_array(substr(key, 6), '.'), alternatives);
  else
    select a.atttypid into column_type from pg_attribute a
    where a.attrelid = to_regclass(@notifications_name@) and a.attname = key::name and a.attname::text = key
      and a.attnum > 0 and not a.attisdropped;
    if not found or (not may_be_hidden and pgbell.is_hidden_column(key)) then
      return null;
    end if;
    operand := format('n.%I', key);
  end if;

  -- A trial query shows whether the condition runs. It is slow to plan, and for the usual types reading the values does as well.
  if column_type = any ('{text,varchar,bpchar,int2,int4,int8,uuid,bool}'::regtype[]) then
    matches := case
      when array_in(array_out(alternatives), column_type, -1) is null then null
      when value_sql is null then pgbell.is_among(operand, alternatives)
      -- As a subquery, the value is read once for a request, and not for each row.
      else format('%s = (select %s::%s)', operand, value_sql, format_type(column_type, -1))
    end;
  elsif cardinality(alternatives) > 0 then
    matches := coalesce(matches, pgbell.column_matches(key, column_type, alternatives, null));
    execute format('select %s from (select (null::%s).*) n', matches, @notifications_name@);
    if column_type is not null and value_sql is not null then
      matches := pgbell.column_matches(key, column_type, alternatives, value_sql);
    end if;
  end if;
  return case
    when cardinality(given) = 0 then 'false'
    when cardinality(alternatives) = 0 then operand || ' is null'
    when cardinality(alternatives) < cardinality(given) then format('(%s or %s is null)', matches, operand)
    else matches
  end;
end $$;

-- A filter, or a list of filters that must all hold, as a condition that is known to run; null if nothing is named.
-- `purpose` is 'filter', 'scope' or 'wall'. Only a wall may name hidden columns, and it must name something.
-- `place_in_request` is the path at which the query has these same filters in the jsonb `r.request`. The condition then reads
-- each column's single value from there, so that one plan serves the requests of all workspaces.
create or replace function pgbell.compile_filters(filters jsonb, purpose text, place_in_request text[] default null) returns text
language plpgsql stable as $$
declare
  code constant text := case purpose when 'filter' then 'filter_invalid' else 'scope_invalid' end;
  is_list constant boolean := jsonb_typeof(filters) = 'array' and filters <> '[]';
  filter jsonb;
  keys jsonb;
  key text;
  term text;
  condition text;
begin
  for place in 0 .. case when is_list then jsonb_array_length(filters) - 1 else 0 end loop
    filter := case when is_list then filters -> place else coalesce(filters, 'null') end;
    if jsonb_typeof(filter) <> 'object' or (purpose = 'wall' and filter = '{}') then
      perform pgbell.fail(400, code, format('The %s is %s.', purpose, case filter when '{}' then 'empty' else 'not a JSON object' end),
        'Write it as {"column": "value"}.');
    end if;
    keys := jsonb_path_query_array(filter, '$.keyvalue().key');
    for key_place in 0 .. jsonb_array_length(keys) - 1 loop
      key := keys ->> key_place;
      term := pgbell.key_condition(key, filter -> key, purpose = 'wall', case
        when place_in_request is not null then place_in_request || case when is_list then array[place::text, key] else array[key] end
      end);
      if term is null then
        perform pgbell.fail(400, code, format('There is no column "%s" to filter on.', key),
          'Name a column that notifications show, or data.<key>.');
      end if;
      condition := concat_ws(' and ', condition, term);
    end loop;
  end loop;
  return condition;
exception when data_exception or syntax_error or undefined_function or ambiguous_function or feature_not_supported then
  perform pgbell.fail(400, code, format('A %s does not fit its column: %s.', purpose, sqlerrm), 'Give a value of the column''s type.');
end $$;

-- The condition for the rows that have this status and type, and pass `filters`, `options.filters` and the scope in `options`.
create or replace function pgbell.selection_condition(
  recipient_type text, recipient_id text, status text, type text, filters jsonb, options jsonb
) returns text
language plpgsql stable as $$
declare
  status_condition constant text := case coalesce(status, 'default')
    when 'default' then 'n.deliver_at is null and n.archived_at is null'
    when 'unread' then 'n.deliver_at is null and pgbell.is_unread(n.read_at, n.archived_at)'
    when 'read' then 'n.deliver_at is null and n.read_at is not null and n.archived_at is null'
    when 'archived' then 'n.deliver_at is null and n.archived_at is not null'
    when 'all' then 'n.deliver_at is null'
    when 'snoozed' then 'n.deliver_at is not null and pgbell.is_snoozed(n.id, n.deliver_at)'
  end;
begin
  if status_condition is null then
    perform pgbell.fail(400, 'status_invalid', format('There is no status "%s".', status), 'Use unread, read, archived, snoozed or all.');
  end if;
  return concat_ws(' and ', status_condition, 'n.type = ' || quote_literal(type),
    pgbell.scope_condition(recipient_type, recipient_id, options),
    case when filters <> '{}' then pgbell.compile_filters(jsonb_build_array(filters), 'filter') end,
    case when options ? 'filters' then pgbell.compile_filters(options -> 'filters', 'filter') end);
end $$;
