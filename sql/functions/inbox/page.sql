-- Pages and single rows as the JSON that REST sends. The node takes out the flags around rows that have a template.

-- A REST list: the page as JSON, where the next one starts, and the badge and feed position of the same snapshot.
-- A page ends early with the row that takes it past 4 MiB, or past a second of rendering.
create or replace function pgbell.inbox_page(
  recipient_type text, recipient_id text, status text, type text, page_size integer,
  after_time timestamptz, after_id uuid, filters jsonb, options jsonb,
  out items text, out next_time text, out next_id uuid, out unread integer, out epoch text, out snapshot text
)
language plpgsql stable security definer
set search_path = pg_catalog, pg_temp set timezone = @time_zone@ set row_security = off set jit = off as $$
#variable_conflict use_variable
declare
  max_page_bytes constant integer := 4 * 1024 * 1024;
  in_scope constant text := pgbell.scope_condition(recipient_type, recipient_id, options);
  selected constant text := pgbell.selection_condition(recipient_type, recipient_id, status, type, filters, options - '{wall,scope,muted}'::text[]);
  any_template constant boolean := pgbell.has_any_inbox_template();
  -- A loop over a bare query would read fifty rows ahead of the bounds.
  page refcursor;
  listed record;
  deadline timestamptz;
  item text;
  rendered text[] := '{}';
  bytes integer := 0;
  last_time timestamptz;
  last_id uuid;
begin
  -- The whole row is put together above the subquery, so that a sort never unpacks large values.
  open page no scroll for execute format(
    $query$ select (n.*)::%s as notification, @listed_at@ as listed_at, n.id, n.type::text from (%s) n $query$,
    @notifications_name@, pgbell.page_query('n.*', in_scope || ' and ' || selected)
  ) using recipient_type, pgbell.to_id(recipient_id), after_time, after_id, page_size + 1;
  loop
    fetch page into listed;
    exit when not found;
    deadline := coalesce(deadline, clock_timestamp() + interval '1 second');
    if cardinality(rendered) = page_size or bytes >= max_page_bytes or clock_timestamp() > deadline then
      next_time := to_json(last_time) #>> '{}';
      next_id := last_id;
      exit;
    end if;
    item := (pgbell.render_within(listed.notification, pgbell.max_item_bytes())).rendered;
    rendered := rendered || case when any_template then pgbell.flag_if_templated(listed.type, item) else item end;
    bytes := bytes + octet_length(item);
    last_time := listed.listed_at;
    last_id := listed.id;
  end loop;
  close page;
  items := '[' || array_to_string(rendered, ',') || ']';
  unread := case in_scope
    when 'true' then pgbell.count_unread(recipient_type, recipient_id)
    else (pgbell.count_unread_where(recipient_type, recipient_id, 'n.deliver_at is null and ' || in_scope, null))[1]
  end;
  epoch := pgbell.current_epoch();
  snapshot := pg_current_snapshot();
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
