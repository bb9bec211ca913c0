create or replace function pgbell.is_hidden_column(name text) returns boolean
language sql immutable as $$
  select starts_with(name, '_')
$$;

-- A row of notifications as the JSON that leaves the database. The row itself says which columns it has, so a hidden
-- column cannot slip out between its creation and a look at the catalog.
create or replace function pgbell.render(notification anyelement) returns text
language plpgsql stable as $$
declare
  rendered text := to_json(notification);
  document jsonb;
begin
  if strpos(rendered, '"_') = 0 then
    return rendered;
  end if;
  document := to_jsonb(notification);
  return document - array(select key from jsonb_object_keys(document) key where pgbell.is_hidden_column(key));
end $$;

-- An oversized row without its data and, if that is not enough, without its other large values.
create or replace function pgbell.truncate_rendered(rendered text, max_bytes integer) returns text
language plpgsql immutable as $$
declare
  document jsonb := (rendered::jsonb - 'data') || '{"truncated": true}';
begin
  if octet_length(document::text) <= max_bytes then
    return document;
  end if;
  return document - array(select key from jsonb_each_text(document) where octet_length(value) > 1024);
end $$;

-- The present state of rows, for frames: one result per id, in order, all null for a row that is in no inbox.
-- It stops once max_bytes are reached; the caller asks again for the rest.
create or replace function pgbell.read_rows(ids uuid[], max_bytes integer)
returns table (notifiable_type text, notifiable_id text, notification text, truncated boolean)
language plpgsql stable security definer
set search_path = pg_catalog, pg_temp set timezone = @time_zone@ set row_security = off
set enable_seqscan = off set jit = off set plan_cache_mode = force_generic_plan as $$
#variable_conflict use_variable
declare
  max_row_bytes constant integer := 256 * 1024;
  bytes bigint := 0;
begin
  for notifiable_type, notifiable_id, notification in
    -- The LIMIT keeps the join one primary-key lookup per id, whatever the statistics say.
    select present.* from unnest(ids) wanted (id) left join lateral (
      select n.notifiable_type::text, n.notifiable_id::text, pgbell.render(n.*)
      from @notifications@ n where n.id = wanted.id and n.deliver_at is null limit 1
    ) present on true
  loop
    truncated := octet_length(notification) > max_row_bytes;
    if truncated then
      notification := pgbell.truncate_rendered(notification, max_row_bytes);
    end if;
    return next;
    bytes := bytes + coalesce(octet_length(notification), 0);
    exit when bytes >= max_bytes;
  end loop;
end $$;
