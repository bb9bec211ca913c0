-- Pages and single rows as the JSON that REST sends. The node takes out the flags around rows that have a template.
--
-- A request for a page is [type, id, page size, after time, after id, scope]. A page is first found, as the ctids of its
-- rows, and then rendered. The functions are STABLE, so both steps have one snapshot and the ctids stay valid.

-- Joins one condition for each request of `find_pages` into a single one.
create or replace function pgbell.by_request(conditions text[]) returns text
language plpgsql immutable as $$
declare
  branches text;
begin
  if conditions[1] = all (conditions) then
    return conditions[1];
  end if;
  for place in 1 .. cardinality(conditions) loop
    branches := case conditions[place] when 'true' then branches else format('%s when %s then %s', branches, place, conditions[place]) end;
  end loop;
  return format('case r.place %s else true end', branches);
end $$;

-- For each request, the rows of its page and one more, and the unread count in its scope. Planning this query costs more
-- than running it, so all requests share it. There is no result if nothing narrows any of their inboxes.
create or replace function pgbell.find_pages(requests jsonb, selection jsonb) returns table (ctids tid[], unread integer)
language plpgsql stable set enable_sort = off as $$
declare
  is_lone constant boolean := jsonb_array_length(requests) = 1;
  scope jsonb;
  filters text[];
  mutes text[];
begin
  for place in 1 .. jsonb_array_length(requests) loop
    scope := requests -> (place - 1) -> 5;
    filters[place] := concat_ws(' and ', 'true',
      case when scope ? 'wall' then pgbell.compile_filters(scope -> 'wall', 'wall', case when not is_lone then '{5,wall}'::text[] end) end,
      case when scope ? 'scope' then pgbell.compile_filters(scope -> 'scope', 'scope', case when not is_lone then '{5,scope}'::text[] end) end);
    mutes[place] := coalesce(case when scope ->> 'muted' = 'hide'
      then pgbell.unmuted_condition(requests -> (place - 1) ->> 0, requests -> (place - 1) ->> 1) end, 'true');
  end loop;
  if selection = '{}' and 'true' = all (filters || mutes) then
    return;
  end if;
  -- The planner knows the values of a lone request, and may sort what another index finds. For several it knows only
  -- the average inbox, and a sort would be slow on a large one.
  perform set_config('enable_sort', is_lone::text, true);
  return query execute format($query$
    select array(
      select n.ctid from only %1$s n
      where %2$s and %3$s and (@listed_at@, n.id) < ((r.request ->> 3)::timestamptz, (r.request ->> 4)::uuid)
      order by @listed_at@ desc, n.id desc limit (r.request -> 2)::integer + 1
    ), (
      select count(*)::integer from %1$s n where %2$s and n.deliver_at is null and n.read_at is null and n.archived_at is null
    )
    from %4$s r (request, place)
  $query$,
    @notifications_name@,
    format('n.notifiable_type = r.request ->> 0 and n.notifiable_id = pgbell.to_id(r.request ->> 1) and %s and %s',
      pgbell.by_request(filters), pgbell.by_request(mutes)),
    pgbell.selection_condition(null, null, selection ->> 'status', selection ->> 'type', selection -> 'where', selection),
    case when is_lone then '(select $1 -> 0, 1)' else 'jsonb_array_elements($1) with ordinality' end
  ) using requests;
end $$;

-- Where a page ends, for the request of the next one.
create or replace function pgbell.page_end(listed_at timestamptz, id uuid) returns text
language sql stable as $$
  select (to_json(listed_at) #>> '{}') || '/' || id::text
$$;

-- Renders a page row by row, with all checks. It ends early with the row that takes it past 4 MiB, or past a second.
-- A statement that others share has far lower bounds, and gives up such a page: its `items` are null.
create or replace function pgbell.render_page(ctids tid[], page_size integer, is_shared boolean, templated text[], out items text, out page_end text)
language plpgsql stable strict as $$
#variable_conflict use_variable
declare
  max_bytes constant integer := case when is_shared then 256 * 1024 else 4 * 1024 * 1024 end;
  deadline constant timestamptz := clock_timestamp() + case when is_shared then interval '20 ms' else '1 second' end;
  listed record;
  rendered text[] := '{}';
  bytes integer := 0;
begin
  if ctids = '{}' then
    perform pgbell.fail_if_rewritten();
  end if;
  for place in 1 .. least(cardinality(ctids), page_size) loop
    select n.id, n.type::text, @listed_at@ as listed_at, r.rendered, r.problem into listed
    from only @notifications@ n, pgbell.render_within(n.*, case when is_shared then max_bytes else pgbell.max_item_bytes() end) r
    where n.ctid = ctids[place] and (is_shared and pg_column_size(n.data) > max_bytes) is not true;
    if is_shared and (not found or listed.problem is not null or bytes >= max_bytes or clock_timestamp() > deadline) then
      return;
    end if;
    rendered[place] := pgbell.flagged(listed.rendered, templated && array[listed.type, '*']);
    bytes := bytes + octet_length(listed.rendered);
    page_end := pgbell.page_end(listed.listed_at, listed.id);
    exit when not is_shared and (bytes >= max_bytes or clock_timestamp() > deadline);
  end loop;
  items := array_to_string(rendered, ',');
  page_end := case when cardinality(ctids) > cardinality(rendered) then page_end end;
end $$;

-- The columns that their name hides. Like `has_plain_columns`, it is declared IMMUTABLE to be answered once per plan.
create or replace function pgbell.underscored_columns(relation regclass) returns text[]
language sql immutable as $$
  select array_agg(a.attname::text) from pg_attribute a where a.attrelid = relation and starts_with(a.attname, '_')
$$;

-- REST's lists. For each request, in order: its rows as JSON with commas between, where the page ends unless it is the
-- last, and the badge and feed position of the same snapshot. `selection` is the {status, type, where, filters} of all.
create or replace function pgbell.inbox_pages(requests jsonb, selection jsonb, is_shared boolean)
returns table (items text, page_end text, unread integer, epoch text, snapshot text)
language plpgsql stable security definer
set search_path = pg_catalog, pg_temp set timezone = @time_zone@ set row_security = off
set jit = off set enable_seqscan = off set enable_sort = off set plan_cache_mode = force_generic_plan as $$
#variable_conflict use_variable
declare
  max_unchecked_bytes constant integer := 4096;
  templated constant text[] := pgbell.templated_types();
  all_templated constant boolean := '*' = any (templated);
  is_plain constant boolean :=
    not @adopted@ and pgbell.has_plain_columns(@notifications_name@::regclass) and getdatabaseencoding() = 'UTF8';
  hidden constant text[] := pgbell.underscored_columns(@notifications_name@::regclass);
  page record;
begin
  epoch := pgbell.current_epoch();
  snapshot := pg_current_snapshot();
  for page in
    select asked.*, quick.* from (
      select (r.request -> 2)::integer as size, coalesce(r.ctids, array(
        select n.ctid from only @notifications@ n
        where n.notifiable_type = r.request ->> 0 and n.notifiable_id = pgbell.to_id(r.request ->> 1)
          and n.deliver_at is null and n.archived_at is null
          and (@listed_at@, n.id) < ((r.request ->> 3)::timestamptz, (r.request ->> 4)::uuid)
        order by @listed_at@ desc, n.id desc limit (r.request -> 2)::integer + 1
      )) as ctids, coalesce(r.unread, (
        select count(*) from @notifications@ n
        where n.notifiable_type = r.request ->> 0 and n.notifiable_id = pgbell.to_id(r.request ->> 1)
          and n.deliver_at is null and pgbell.is_unread(n.read_at, n.archived_at)
      )) as unread
      from rows from (jsonb_array_elements(requests), pgbell.find_pages(requests, selection)) r (request, ctids, unread)
      offset 0
    ) asked, lateral (
      -- Small rows of plain columns need no check before they are printed. A few bytes of numbers can still print as
      -- megabytes, so there is a time limit, and long results are dropped. A hidden column that `hidden` has
      -- missed would show in the first row, which is then dropped too. A page that lacks a row goes to `render_page`.
      select count(*) as row_count, max(n.page_end) as page_end,
        string_agg(pgbell.flagged(n.item, all_templated or n.type = any (templated)), ',') as items
      from unnest(asked.ctids[:asked.size]) with ordinality wanted (ctid, place), lateral (
        select n.type::text, case when hidden is null then to_json(n.*)::text else (to_jsonb(n.*) - hidden)::text end as item,
          case when wanted.place = asked.size then pgbell.page_end(@listed_at@, n.id) end as page_end
        from only @notifications@ n
        where n.ctid = wanted.ctid and case
          when pg_column_compression(n.data) is null and pg_column_size(n.data) <= 2048
            and clock_timestamp() < (select clock_timestamp() + interval '20 ms')
          then pg_column_size(n.*) <= max_unchecked_bytes
        end
        offset 0
      ) n
      where is_plain and octet_length(n.item) <= max_unchecked_bytes and (wanted.place > 1 or strpos(n.item, '"_') = 0)
    ) quick
  loop
    unread := page.unread;
    if page.row_count > 0 and page.row_count = least(cardinality(page.ctids), page.size) then
      items := page.items;
      page_end := case when cardinality(page.ctids) > page.size then page.page_end end;
    else
      select * into items, page_end from pgbell.render_page(page.ctids, page.size, is_shared, templated);
    end if;
    return next;
  end loop;
end $$;

-- One row as JSON; null unless it is in this inbox and scope.
create or replace function pgbell.inbox_item(recipient_type text, recipient_id text, id uuid, scope jsonb) returns text
language plpgsql stable security definer
set search_path = pg_catalog, pg_temp set timezone = @time_zone@ set row_security = off as $$
#variable_conflict use_variable
declare
  item text;
begin
  if scope <> '{}' and not pgbell.in_scope(recipient_type, recipient_id, id, scope) then
    return null;
  end if;
  select pgbell.flag_if_templated(n.type::text, (pgbell.render_within(n.*, pgbell.max_item_bytes())).rendered)
  into item from @notifications@ n
  where n.id = id and n.notifiable_type = recipient_type and n.notifiable_id = pgbell.to_id(recipient_id)
    and n.deliver_at is null;
  if not found then
    perform pgbell.fail_if_rewritten();
  end if;
  return item;
end $$;
