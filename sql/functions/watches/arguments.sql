-- Checks what pgbell.watch is given. It cannot see its caller's search_path, so a name without a schema is looked for
-- in all schemas.

create or replace function pgbell.split_name(name text) returns text[]
language plpgsql immutable as $$
begin
  return parse_ident(name);
exception when invalid_parameter_value then
  return null;
end $$;

-- The schemas of the search_path that the session began with.
create or replace function pgbell.default_schemas() returns name[]
language plpgsql set search_path = pg_catalog, pg_temp as $$
begin
  set local search_path to default;
  return pg_catalog.current_schemas(false);
end $$;

-- The relation that [name] or [schema, name] means; null if there is none. Of several, the one among `preferred`, and
-- else the one that the session's default search_path finds.
create or replace function pgbell.find_relation(parts text[], preferred oid[]) returns regclass
language plpgsql as $$
declare
  candidates regclass[];
  chosen regclass;
begin
  select coalesce(array_agg(c.oid) filter (where c.oid = any (preferred)), array_agg(c.oid)) into candidates
  from pg_class c join pg_namespace s on s.oid = c.relnamespace
  where c.relname = parts[cardinality(parts)]::name and c.relkind in ('r', 'p', 'v', 'm', 'f') and c.relpersistence <> 't'
    and case cardinality(parts)
      when 1 then s.nspname not in ('pgbell', 'pg_catalog', 'information_schema')
      when 2 then s.nspname = parts[1]::name
    end;
  if coalesce(cardinality(candidates), 0) <= 1 then
    return candidates[1];
  end if;
  select c.oid into chosen from unnest(pgbell.default_schemas()) with ordinality path (name, place)
  join pg_namespace s on s.nspname = path.name join pg_class c on c.relnamespace = s.oid and c.oid = any (candidates)
  order by path.place limit 1;
  if not found then
    perform pgbell.fail(400, 'name_ambiguous',
      format('%s could mean any of %s.', parts[1], array_to_string(candidates[:4], ', ')), 'Write it with its schema.');
  end if;
  raise warning 'Several schemas have a %, and % was taken.', parts[1], chosen using hint = 'Write it with its schema.';
  return chosen;
end $$;

-- The view, and the relations and functions that Postgres knows it to use, at any depth.
create or replace function pgbell.objects_behind(view_id regclass) returns oid[]
language sql stable as $$
  with recursive behind (class, id) as (
    select 'pg_class'::regclass::oid, view_id::oid
    union
    select d.refclassid, d.refobjid from behind
    left join pg_rewrite r on behind.class = 'pg_class'::regclass and r.ev_class = behind.id and r.ev_type = '1'
    join pg_depend d on d.classid = coalesce(r.tableoid, behind.class) and d.objid = coalesce(r.oid, behind.id)
      and d.refclassid in ('pg_class'::regclass, 'pg_proc'::regclass)
  )
  select array_agg(id) from behind
$$;

-- The arguments `keys` and `recipients` as watch_definitions.sources.
create or replace function pgbell.read_watch_sources(type text, view_id regclass, keys text[], recipients text[]) returns jsonb
language plpgsql as $$
declare
  max_columns constant integer := 100;
  given record;
  parts text[];
  relation regclass;
  column_name name;
  columns jsonb := '[]';
begin
  if cardinality(keys || recipients) > max_columns then
    perform pgbell.fail(400, 'source_invalid', format('keys and recipients name over %s columns.', max_columns), 'Split the watch.');
  end if;
  for given in select 'keys' as argument, unnest(keys) as name union all select 'recipients', unnest(recipients) loop
    parts := pgbell.split_name(given.name);
    if coalesce(cardinality(parts), 0) not in (2, 3) then
      perform pgbell.fail(400, 'source_invalid', format('%L in %s does not name a column.', left(given.name, 200), given.argument),
        'Write it as table.column or schema.table.column.');
    end if;
    relation := pgbell.find_relation(trim_array(parts, 1), pgbell.objects_behind(view_id));
    column_name := parts[cardinality(parts)];
    if not exists (select from pg_class c where c.oid = relation and c.relkind in ('r', 'p')) then
      perform pgbell.fail(400, 'source_invalid', format('%s in %s does not name a table.', left(given.name, 200), given.argument),
        'Name a table that the view reads, and not a view, a foreign table or a temporary one.');
    elsif not exists (select from pg_attribute a where a.attrelid = relation and a.attnum > 0 and a.attname = column_name) then
      perform pgbell.fail(400, 'source_invalid', format('The table %s has no column %I.', relation, column_name),
        format('Correct %s in %s.', left(given.name, 200), given.argument));
    elsif not has_table_privilege(relation, 'trigger') then
      perform pgbell.fail(403, 'source_forbidden', format('The role %I may not put triggers on %s.', current_user, relation),
        format('Run: grant trigger on %s to %I;', relation, current_user));
    elsif relation::text like 'pgbell.watch%' then
      perform pgbell.fail(400, 'source_invalid', format('%s would set itself off.', relation), 'Name a table of your own.');
    end if;
    columns := columns || jsonb_build_object('relation', relation::text, 'argument', given.argument, 'name', column_name);
  end loop;
  return (
    select coalesce(jsonb_agg(jsonb_build_object(
      'table', t.relation, 'keys', t.key_columns, 'recipients', t.recipient_columns,
      'trigger', pgbell.watch_trigger_prefix(type) || left(encode(sha256(convert_to(t.relation, 'UTF8')), 'hex'), 8)
    ) order by t.relation), '[]')
    from (
      select c.relation,
        coalesce(jsonb_agg(distinct c.name) filter (where c.argument = 'keys'), '[]') as key_columns,
        coalesce(jsonb_agg(distinct c.name) filter (where c.argument = 'recipients'), '[]') as recipient_columns
      from jsonb_to_recordset(columns) c (relation text, argument text, name text) group by c.relation
    ) t
  );
end $$;

create or replace function pgbell.read_watch_options(
  options jsonb, out every interval, out timeout interval, out keep boolean, out backfill boolean
)
language plpgsql stable as $$
declare
  hint constant text := 'Write them as {"every": "1 minute", "backfill": true, "keep": true, "timeout": "10 seconds"}.';
  wrong text;
begin
  options := coalesce(options, '{}');
  if jsonb_typeof(options) <> 'object' then
    perform pgbell.fail(400, 'options_invalid', 'The options are not a JSON object.', hint);
  end if;
  select o.key into wrong from jsonb_each(jsonb_strip_nulls(options)) o
  where not (o.key in ('every', 'timeout') or o.key in ('keep', 'backfill') and jsonb_typeof(o.value) = 'boolean');
  if found then
    perform pgbell.fail(400, 'options_invalid', format('The option %s is not known, or is of another type.', left(wrong, 64)), hint);
  end if;
  begin
    every := options ->> 'every';
    timeout := coalesce(options ->> 'timeout', '10 seconds');
  exception when data_exception then
    perform pgbell.fail(400, 'options_invalid', format('every or timeout is no interval: %s.', left(sqlerrm, 200)), hint);
  end;
  if every not between '1 second' and '366 days' then
    perform pgbell.fail(400, 'options_invalid', 'every is not between 1 second and 366 days.', hint);
  elsif timeout not between '100 milliseconds' and '5 minutes' then
    perform pgbell.fail(400, 'options_invalid', 'timeout is not between 100 milliseconds and 5 minutes.', hint);
  end if;
  keep := coalesce(options -> 'keep' = 'true', false);
  backfill := coalesce(options -> 'backfill' = 'true', false);
end $$;

-- Refuses a view whose rows could not be notifications. A node asks again each time, since the view may be replaced.
create or replace function pgbell.check_watch_view(view_name text) returns void
language plpgsql stable as $$
declare
  given constant text[] := array(
    select a.attname::text from pg_attribute a where a.attrelid = to_regclass(view_name) and a.attnum > 0 and not a.attisdropped
  );
  wrong text;
begin
  if to_regclass(view_name) is null then
    perform pgbell.fail(400, 'view_missing', format('There is no view %s.', view_name), 'Create it, or call pgbell.watch with another.');
  end if;
  select name into wrong from unnest('{key,notifiable_id}'::text[] || array(
    select c.name from pgbell.writable_columns() c where c.is_required and c.fallback = 'null' and c.name not in ('type', 'dedupe_key')
      and not exists (select from pg_trigger t where t.tgrelid = @notifications_name@::regclass and t.tgtype & 7 = 7)
  )) name where name <> all (given);
  if found then
    perform pgbell.fail(400, 'column_missing', format('The view %s has no column %I.', view_name, wrong),
      'A view needs key, notifiable_id, and any column that the table of notifications requires.');
  end if;
  select unnest(given) except select 'key' except select c.name from pgbell.writable_columns() c into wrong;
  if found then
    perform pgbell.fail(400, 'column_unknown',
      format('The view %s has the column %I, but the table of notifications has none that can be written.', view_name, wrong),
      'Check its spelling, put the value inside data, or add the column to the table.');
  end if;
end $$;

-- Refuses a column of which no value could be stored. Text and JSON may spell a value of any type, and hold any.
create or replace function pgbell.check_watch_column_types(view_id regclass) returns void
language plpgsql stable as $$
declare
  unfit record;
begin
  select a.attname, given.oid::regtype as given, wanted.oid::regtype as wanted into unfit
  from pg_attribute a join pgbell.writable_columns() c on c.name = a.attname
  join pg_type given on given.oid = (pgbell.base_type(a.atttypid, a.atttypmod)).type_id
  join pg_type wanted on wanted.oid = c.read_as::regtype
  where a.attrelid = view_id and a.attname not in ('key', 'notifiable_id', 'notifiable_type', 'type', 'dedupe_key')
    and given.typcategory <> wanted.typcategory
    and not array[given.typcategory, wanted.typcategory]::text[] && '{S,E}'
    and not array[given.oid, wanted.oid]::regtype[] && '{json,jsonb}';
  if found then
    perform pgbell.fail(400, 'value_invalid',
      format('The column %I of %s is of type %s, but the table of notifications needs %s.', unfit.attname, view_id, unfit.given, unfit.wanted),
      'Cast it, or put the value inside data.');
  end if;
end $$;

-- What can change a view's rows without a write to any table that Postgres knows it to read; null if nothing does.
create or replace function pgbell.untraceable_part_of(view_id regclass) returns text
language sql stable as $$
  select 'depends on the time' from (
    select pg_get_viewdef(r.ev_class), r.ev_action from pg_rewrite r where r.ev_class = any (pgbell.objects_behind(view_id)) and r.ev_type = '1'
    union all
    select pg_get_function_sqlbody(p.oid), p.prosqlbody from pg_proc p where p.oid = any (pgbell.objects_behind(view_id))
  ) code (source, tree)
  where source ~ '[[:<:]]((now|timeofday|(clock|statement|transaction)_timestamp)[(]|(CURRENT_(DATE|TIME|TIMESTAMP)|LOCALTIME|LOCALTIMESTAMP)[[:>:]])'
    -- Only with one argument does age() count up to today.
    or tree::text ~ format(':funcid (%s|%s) ', 'age(timestamp)'::regprocedure::oid, 'age(timestamptz)'::regprocedure::oid)
  union all
  select format('calls %s, which may read any table', p.oid::regproc) from pg_proc p
  join pg_language l on l.oid = p.prolang and l.lanname not in ('c', 'internal')
  where p.oid = any (pgbell.objects_behind(view_id)) and p.provolatile <> 'i' and p.prosqlbody is null
  limit 1
$$;
