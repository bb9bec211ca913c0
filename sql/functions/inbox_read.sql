-- Reading an inbox. A recipient's id is `anycompatible`, which takes text, integers, uuids and bare literals.

-- `filters` as a condition on the alias n. Its keys are column names or data.<key>[.<key>...]; a value is one to match,
-- a list of alternatives, or null. Names are checked against the catalog, and values become quoted literals.
create or replace function pgbell.filter_condition(filters jsonb) returns text
language plpgsql stable as $$
declare
  condition text := 'true';
  filter record;
  operand text;
begin
  if jsonb_typeof(filters) <> 'object' then
    perform pgbell.fail(400, 'filter_invalid', 'The filters are not a JSON object.', 'Write them as {"column": "value"}.');
  end if;
  for filter in select * from jsonb_each(filters) loop
    if starts_with(filter.key, 'data.') then
      operand := format('(@data@ #>> %L)', string_to_array(substr(filter.key, 6), '.'));
    elsif not pgbell.is_hidden_column(filter.key) and exists (
      select from pg_attribute a
      where a.attrelid = to_regclass(@notifications_name@) and a.attname::text = filter.key and a.attnum > 0 and not a.attisdropped
    ) then
      operand := format('n.%I', filter.key);
    else
      perform pgbell.fail(400, 'filter_invalid', format('There is no column "%s" to filter on.', filter.key),
        'Name a column that notifications show, or data.<key>.');
    end if;
    condition := condition || ' and ' || case jsonb_typeof(filter.value)
      when 'null' then operand || ' is null'
      when 'array' then format('%s in (%s)', operand,
        (select coalesce(string_agg(quote_nullable(v), ', '), 'null') from jsonb_array_elements_text(filter.value) v))
      else format('%s = %L', operand, filter.value #>> '{}')
    end;
  end loop;
  return condition;
end $$;

-- The rows of the inbox ($1, $2) that have this status and type and pass the filters, as a FROM and WHERE clause.
create or replace function pgbell.inbox_clause(status text, type text, filters jsonb) returns text
language plpgsql stable as $$
declare
  status_condition constant text := case coalesce(status, 'default')
    when 'default' then 'n.archived_at is null'
    when 'unread' then 'pgbell.is_unread(n.read_at, n.archived_at)'
    when 'read' then 'n.read_at is not null and n.archived_at is null'
    when 'archived' then 'n.archived_at is not null'
    when 'all' then 'true'
  end;
begin
  if status_condition is null then
    perform pgbell.fail(400, 'status_invalid', format('There is no status "%s".', status), 'Use unread, read, archived or all.');
  end if;
  return concat_ws(' and ',
    format('from %s n where n.notifiable_type = $1 and n.notifiable_id = $2 and n.deliver_at is null', @notifications_name@),
    status_condition, 'n.type = ' || quote_literal(type), pgbell.filter_condition(filters));
end $$;

create or replace function pgbell.fail_filter(cause text) returns void
language sql stable as $$
  select pgbell.fail(400, 'filter_invalid', format('A filter does not fit its column: %s.', cause),
    'Give a value of the column''s type.')
$$;

-- A STABLE function takes its snapshot before it waits for the table, and an ALTER TABLE that writes the table anew
-- leaves it empty for older snapshots. A reader that has found nothing calls this before it says so.
create or replace function pgbell.fail_if_rewritten() returns void
language plpgsql stable as $$
begin
  if (select c.relfilenode <> pg_relation_filenode(c.oid) from pg_class c where c.oid = to_regclass(@notifications_name@)) then
    if not exists (select from @notifications@) then
      raise serialization_failure using message = 'The table was rewritten during this read.', hint = 'Read it again.';
    end if;
  end if;
end $$;

-- A page, newest first. For the next one pass the last row's coalesce(surfaced_at, created_at) and id.
create or replace function pgbell.inbox(
  notifiable_id anycompatible, status text default null, type text default null, page_size integer default 20,
  after_time timestamptz default null, after_id uuid default null, filters jsonb default '{}',
  notifiable_type text default 'user', options jsonb default '{}'
) returns setof @notifications@
language plpgsql stable security definer
set search_path = pg_catalog, pg_temp set timezone = @time_zone@ set row_security = off set jit = off as $$
begin
  return query execute format(
    $query$ select n.* %s and ($3 is null or (@listed_at@, n.id) < ($3, $4))
            order by @listed_at@ desc, n.id desc limit $5 $query$,
    pgbell.inbox_clause(status, type, filters)
  ) using notifiable_type, pgbell.to_id(notifiable_id::text), after_time, after_id, page_size;
  if not found then
    perform pgbell.fail_if_rewritten();
  end if;
exception when data_exception or syntax_error or undefined_function or feature_not_supported then
  perform pgbell.fail_filter(sqlerrm);
end $$;

create or replace function pgbell.count_unread(recipient_type text, recipient_id text) returns integer
language plpgsql stable set row_security = off as $$
#variable_conflict use_variable
declare
  typed_id constant @id_type@ := pgbell.to_id(recipient_id);
  unread integer;
begin
  select count(*) into unread from @notifications@ n
  where n.notifiable_type = recipient_type and n.notifiable_id = typed_id
    and n.deliver_at is null and pgbell.is_unread(n.read_at, n.archived_at);
  if unread = 0 then
    perform pgbell.fail_if_rewritten();
  end if;
  return unread;
end $$;

-- The badge. With a type, filters or a status, the unread rows among those that `inbox` would list.
create or replace function pgbell.unread_count(
  notifiable_id anycompatible, type text default null, filters jsonb default '{}', status text default null,
  notifiable_type text default 'user', options jsonb default '{}'
) returns integer
language plpgsql stable security definer
set search_path = pg_catalog, pg_temp set timezone = @time_zone@ set row_security = off set jit = off as $$
declare
  unread integer;
begin
  if type is null and status is null and filters = '{}' then
    return pgbell.count_unread(notifiable_type, notifiable_id::text);
  end if;
  begin
    execute format('select count(*) %s and pgbell.is_unread(n.read_at, n.archived_at)', pgbell.inbox_clause(status, type, filters))
    into unread using notifiable_type, pgbell.to_id(notifiable_id::text);
  exception when data_exception or syntax_error or undefined_function or feature_not_supported then
    perform pgbell.fail_filter(sqlerrm);
  end;
  if unread = 0 then
    perform pgbell.fail_if_rewritten();
  end if;
  return unread;
end $$;

-- A REST list: the page as JSON, where the next one starts, and the badge and feed position of the same snapshot.
create or replace function pgbell.inbox_page(
  recipient_type text, recipient_id text, status text, type text, page_size integer,
  after_time timestamptz, after_id uuid, filters jsonb,
  out items text, out next_time text, out next_id uuid, out unread integer, out epoch text, out snapshot text
)
language plpgsql stable security definer set search_path = pg_catalog, pg_temp set timezone = @time_zone@ as $$
#variable_conflict use_variable
declare
  listed record;
  rendered text[] := '{}';
  more boolean := false;
begin
  for listed in
    select pgbell.render(n.*) as notification, to_json(@listed_at@) #>> '{}' as listed_at, n.id
    from pgbell.inbox(recipient_id, status, type, page_size + 1, after_time, after_id, filters, recipient_type) n
  loop
    more := cardinality(rendered) = page_size;
    exit when more;
    rendered := rendered || listed.notification;
    next_time := listed.listed_at;
    next_id := listed.id;
  end loop;
  if not more then
    next_time := null;
    next_id := null;
  end if;
  items := '[' || array_to_string(rendered, ',') || ']';
  unread := pgbell.count_unread(recipient_type, recipient_id);
  epoch := pgbell.current_epoch();
  snapshot := pg_current_snapshot();
end $$;

-- One row as JSON, whatever its size; null unless it is in this inbox.
create or replace function pgbell.inbox_item(recipient_type text, recipient_id text, id uuid) returns text
language plpgsql stable security definer
set search_path = pg_catalog, pg_temp set timezone = @time_zone@ set row_security = off as $$
#variable_conflict use_variable
declare
  item text;
begin
  select pgbell.render(n.*) into item from @notifications@ n
  where n.id = id and n.notifiable_type = recipient_type and n.notifiable_id = pgbell.to_id(recipient_id)
    and n.deliver_at is null;
  if not found then
    perform pgbell.fail_if_rewritten();
  end if;
  return item;
end $$;
