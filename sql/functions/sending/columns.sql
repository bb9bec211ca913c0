-- Turns rows given as JSON into SQL for the user's table, whichever columns it has today.

-- The type under a domain, and under that one's domain, if any. A domain's constraints would object to the null that
-- stands for a value left out; the INSERT checks them in any case.
create or replace function pgbell.base_type(inout type_id oid, inout modifier integer, out forbids_null boolean)
language plpgsql stable as $$
declare
  described record;
begin
  forbids_null := false;
  loop
    select t.typbasetype, t.typtypmod, t.typnotnull into described from pg_type t where t.oid = type_id and t.typtype = 'd';
    exit when not found;
    type_id := described.typbasetype;
    modifier := greatest(modifier, described.typtypmod);
    forbids_null := forbids_null or described.typnotnull;
  end loop;
end $$;

-- The columns that can be written: the type in which to read each from JSON, and the SQL of its default.
create or replace function pgbell.writable_columns()
returns table (name text, read_as text, fallback text, is_required boolean, needs_zone boolean)
language sql stable as $$
  select a.attname::text,
    case
      when a.attname = 'data' then 'jsonb'
      -- Read as it stands, a time would lose its offset without a word.
      when base.type_id = 'timestamp'::regtype then 'timestamptz'
      else format_type(base.type_id, base.modifier)
    end,
    coalesce(
      pg_get_expr(d.adbin, d.adrelid),
      case
        when a.attidentity <> '' then format('nextval(%L)', pg_get_serial_sequence(@notifications_name@, a.attname))
        when a.attname = 'id' then 'gen_random_uuid()'
        when a.attname = 'notifiable_type' then quote_literal('user')
        when a.attname = 'data' then quote_literal('{}')
        when a.attname in ('created_at', 'updated_at') then 'now()'
      end,
      (select pg_get_expr(t.typdefaultbin, 0) from pg_type t where t.oid = a.atttypid),
      'null'
    ),
    a.attnotnull or base.forbids_null,
    base.type_id = 'timestamptz'::regtype or a.attname in ('deliver_at', 'expires_at')
  from pg_attribute a
  cross join lateral (
    select a.atttypid, a.atttypmod, false where a.atttypid < 16384
    union all
    -- Only types that a user or an extension made, which have the higher numbers, cost a call.
    select * from pgbell.base_type(a.atttypid, a.atttypmod) where a.atttypid >= 16384
  ) base (type_id, modifier, forbids_null)
  left join pg_attrdef d on d.adrelid = a.attrelid and d.adnum = a.attnum
  where a.attrelid = @notifications_name@::regclass and a.attnum > 0 and not a.attisdropped
    and a.attgenerated = '' and a.attidentity <> 'a'
$$;

-- These names, and the columns that are always written, since an adopted table may have no defaults for them.
create or replace function pgbell.with_basic_columns(names text[]) returns text[]
language sql immutable as $$
  select array(select distinct unnest(names || '{id,notifiable_type,data,created_at,updated_at}'))
$$;

-- A query that gives these columns for each element of $1 (jsonb[]) laid over $2 (jsonb). A column that a row leaves
-- out takes its default, as does a null where the column allows none. Its dedupe_key has the tenant in it.
create or replace function pgbell.typed_rows_sql(names text[]) returns text
language plpgsql stable as $$
declare
  has_tenant_key constant boolean := pgbell.tenant_column() is not null and 'dedupe_key' = any (names);
  tenant record;
  typed text;
  listed text;
begin
  select null::text as expression, '{}'::text[] as inputs into tenant;
  if has_tenant_key then
    tenant := pgbell.tenant_sql();
  end if;
  select format(
      'select s.n as pgbell_position, %s
      from (select $2 || u.own as doc, u.n from unnest($1) with ordinality u (own, n) offset 0) s
      cross join jsonb_to_record(s.doc) r (%s)',
      string_agg(format(
        'case when num_nonnulls(r.%1$I) = 1%2$s then r.%1$I else (%3$s)::%4$s end as %1$I',
        c.name, case when not c.is_required then format(' or s.doc ? %L', c.name) end, c.fallback, c.read_as
      ), ', '),
      string_agg(format('%I %s', c.name, c.read_as), ', ')
    ), string_agg(quote_ident(c.name), ', ') filter (where c.name <> 'dedupe_key')
  into typed, listed
  from pgbell.writable_columns() c where c.name = any (names || tenant.inputs);
  return case when not has_tenant_key then typed
    else format('select pgbell_position, %s, pgbell.key_to_store(dedupe_key, (%s)::text, notifiable_type, notifiable_id) as dedupe_key from (%s) typed',
      listed, tenant.expression, typed) end;
end $$;

create or replace function pgbell.quote_names(names text[]) returns text
language sql immutable as $$
  select string_agg(quote_ident(name), ', ') from unnest(names) name
$$;

-- Refuses unknown columns, and values that Postgres would store as something that the sender did not mean.
create or replace function pgbell.check_rows(documents jsonb[], required text[]) returns void
language plpgsql stable set jit = off as $$
declare
  keys constant text[] := '{notifiable_id,notifiable_type,type,dedupe_key}';
  zoned_time constant text :=
    '^[0-9]{4}(-[0-9]{2}){2}[T ][0-9]{2}:[0-9]{2}(:[0-9]{2}([.][0-9]+)?)? ?(Z|UTC|[+-][0-9]{2}(:?[0-9]{2})?)$';
  fault record;
begin
  if exists (select from unnest(documents) doc where jsonb_typeof(doc) is distinct from 'object') then
    perform pgbell.fail(400, 'row_invalid', 'The row is not a JSON object.',
      'Give an object such as {"notifiable_id": 42, "type": "invoice.paid"}.');
  end if;
  with columns as materialized (select * from pgbell.writable_columns())
  select * into fault from (
    select v.key, case
      when c.name is null then 'unknown'
      when v.value = 'null' then null
      when v.key = any (keys) and not (
        jsonb_typeof(v.value) = 'string' and length(v.value #>> '{}') between 1 and 255
        or jsonb_typeof(v.value) = 'number' and v.value::text ~ '^-?[0-9]{1,255}$'
      ) then 'key'
      when v.key = 'via' and v.value -> 100 is not null then 'long_via'
      when v.key = 'via' and (
        jsonb_typeof(v.value) <> 'array' or v.value @? 'strict $[*] ? (@.type() != "string" || !(@ like_regex "^[^[:space:]]+$"))'
      ) then 'via'
      when v.key = 'via' and exists (select from jsonb_array_elements_text(v.value) channel where length(channel) > 255) then 'via'
      when c.needs_zone and v.value #>> '{}' !~* zoned_time then 'time'
    end as kind
    from unnest(documents) doc cross join jsonb_each(doc) v left join columns c on c.name = v.key
    union all
    select name, 'missing' from unnest(documents) doc, unnest(required) name where doc ->> name is null
  ) checked
  where kind is not null limit 1;

  case fault.kind
    when 'unknown' then
      perform pgbell.fail(400, 'column_unknown',
        format('The table has no column %s that can be written.', to_json(left(fault.key, 64))),
        'Check its spelling, put the value inside data, or add the column to the table.');
    when 'missing' then
      perform pgbell.fail(400, 'column_missing', format('%s is missing.', fault.key),
        'Every notification needs a notifiable_id and a type.');
    when 'key' then
      perform pgbell.fail(400, 'value_invalid',
        format('%s is neither a text of 1 to 255 characters nor a whole number.', fault.key), 'Give one of the two.');
    when 'via' then
      perform pgbell.fail(400, 'value_invalid', 'via is not a list of channels.',
        'Write it as ["mail", "slack"], with names of up to 255 characters and no spaces.');
    when 'long_via' then
      perform pgbell.fail(400, 'value_invalid', 'via names over 100 channels.', 'Name each channel once.');
    when 'time' then
      perform pgbell.fail(400, 'value_invalid', format('%s is not an ISO 8601 time with a zone.', fault.key),
        'Write it as 2026-03-01T09:00:00Z.');
    else null;
  end case;
end $$;

-- The first column whose value does not fit its type. Postgres's own error does not name it.
create or replace function pgbell.unfit_column(document jsonb) returns text
language plpgsql as $$
declare
  c record;
begin
  for c in select * from pgbell.writable_columns() w where document ? w.name loop
    begin
      execute format('select r.* from jsonb_to_record($1) r (%I %s)', c.name, c.read_as) using document;
    exception when data_exception then
      return c.name;
    end;
  end loop;
  return null;
end $$;
