-- Reading an inbox. A recipient's id is `anycompatible`, which takes text, integers, uuids and bare literals.

-- A STABLE function takes its snapshot before it waits for the table, and an ALTER TABLE that writes the table anew
-- leaves it empty for older snapshots. A function that finds no rows calls this, so that it never reports a false empty inbox.
create or replace function pgbell.fail_if_rewritten() returns void
language plpgsql stable as $$
#variable_conflict use_variable
begin
  if (select c.relfilenode <> pg_relation_filenode(c.oid) from pg_class c where c.oid = to_regclass(@notifications_name@)) then
    if not exists (select from @notifications@) then
      raise serialization_failure using message = 'The table was rewritten during this read.', hint = 'Read it again.';
    end if;
  end if;
end $$;

create or replace function pgbell.inbox(
  notifiable_id anycompatible, status text default null, type text default null, page_size integer default 20,
  after_time timestamptz default null, after_id uuid default null, filters jsonb default '{}',
  notifiable_type text default 'user', options jsonb default '{}'
) returns setof @notifications@
language plpgsql stable security definer
set search_path = pg_catalog, pg_temp set timezone = @time_zone@ set row_security = off set jit = off as $$
begin
  return query execute pgbell.page_query(
    'n.*', pgbell.selection_condition(notifiable_type, notifiable_id::text, status, type, filters, options)
  ) using notifiable_type, pgbell.to_id(notifiable_id::text), after_time, after_id, page_size;
  if not found then
    perform pgbell.fail_if_rewritten();
  end if;
end $$;

comment on function pgbell.inbox is
  'A page of an inbox, newest first. For the next one pass the last row''s coalesce(surfaced_at, created_at) and id.';

-- The query for up to $5 rows of the inbox ($1, $2), from after the time and id ($3, $4) on.
create or replace function pgbell.page_query(columns text, condition text) returns text
language sql stable as $$
  select format($query$
    select %s from %s n
    where n.notifiable_type = $1 and n.notifiable_id = $2 and %s and ($3 is null or (@listed_at@, n.id) < ($3, $4))
    order by @listed_at@ desc, n.id desc limit $5
  $query$, columns, @notifications_name@, condition)
$$;

-- `unread_count`, followed by how many of those rows pass each filter in `tabs`.
create or replace function pgbell.unread_counts(
  recipient_type text, recipient_id text, status text, type text, filters jsonb, options jsonb, tabs jsonb
) returns integer[]
language plpgsql stable security definer
set search_path = pg_catalog, pg_temp set timezone = @time_zone@ set row_security = off set jit = off as $$
declare
  condition constant text := pgbell.selection_condition(recipient_type, recipient_id, status, type, filters, options);
  counts integer[];
begin
  execute format(
    'select array[count(*) %s] from %s n
     where n.notifiable_type = $1 and n.notifiable_id = $2 and pgbell.is_unread(n.read_at, n.archived_at) and %s',
    (select string_agg(format(', count(*) filter (where %s)', coalesce(pgbell.compile_filters(t.filter, 'filter'), 'true')), '' order by t.place)
     from jsonb_array_elements(tabs) with ordinality t (filter, place)),
    @notifications_name@, condition
  ) into counts using recipient_type, pgbell.to_id(recipient_id);
  if counts[1] = 0 then
    perform pgbell.fail_if_rewritten();
  end if;
  return counts;
end $$;

create or replace function pgbell.unread_count(
  notifiable_id anycompatible, type text default null, filters jsonb default '{}', status text default null,
  notifiable_type text default 'user', options jsonb default '{}'
) returns integer
language plpgsql stable security definer
set search_path = pg_catalog, pg_temp set timezone = @time_zone@ set row_security = off set jit = off as $$
begin
  if type is null and status is null and filters = '{}' and (options = '{}'
    or not options ? 'filters' and pgbell.scope_condition(notifiable_type, notifiable_id::text, options) = 'true')
  then
    return pgbell.count_unread_up_to(notifiable_type, notifiable_id::text, null);
  end if;
  return (pgbell.unread_counts(notifiable_type, notifiable_id::text, status, type, filters, options, null))[1];
end $$;

comment on function pgbell.unread_count is
  'The badge. With a type, filters, a status or a scope, the unread rows among those that pgbell.inbox would list.';
