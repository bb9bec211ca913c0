-- The console's reads; src/console/shapes.ts has their shapes. Addresses and options leave here whole, and the node
-- masks them. A list answers up to `max_rows` items after a key, and reads them off an index.
--
-- A rewritten table is empty to older snapshots. So what reads notifications for the console is not STABLE, and locks the
-- table first: its later statements then take their snapshots after any rewrite, and none can follow.

-- A row as JSON text, without its hidden columns, and without its data if that is large.
create or replace function pgbell.console_row(notification anyelement) returns text
language sql stable as $$
  select (pgbell.render_within(notification, 16 * 1024)).rendered
$$;

-- Text that a writer chose, made fit to show: at most a few kilobytes, and without bytes that a node cannot receive.
create or replace function pgbell.console_text(value text) returns text
language plpgsql stable as $$
begin
  return pgbell.printable(left(value, 4096));
end $$;

-- Columns are named one by one, since `payload` may hold hidden ones.
create or replace function pgbell.console_delivery(d pgbell.deliveries) returns json
language plpgsql stable as $$
begin
  return json_build_object(
    'id', d.id, 'notifiable_type', pgbell.console_text(d.notifiable_type), 'notifiable_id', pgbell.console_text(d.notifiable_id),
    'type', pgbell.console_text(d.type), 'channel', pgbell.console_text(d.channel), 'address', pgbell.console_text(d.address),
    'tenant', pgbell.console_text(d.tenant), 'state', d.state, 'reason', d.reason, 'detail', pgbell.console_text(d.detail),
    'attempts', d.attempts, 'history', pgbell.printable(d.history::text)::json,
    'created_at', d.created_at, 'run_at', d.run_at,
    'finished_at', d.finished_at, 'is_fallback', d.fallback_of is not null, 'is_digest', d.digest_key is not null,
    'digests', array(
      select pgbell.console_delivery(digest) from pgbell.deliveries digest
      where d.digest_id is not null and (digest.id = d.digest_id or digest.sibling_of = d.digest_id) order by digest.id
    )
  );
end $$;

-- Newest first. A null argument does not filter. Ordered by id alone, the planner would walk the primary key past every
-- delivery since the last failure. So the order starts with the filter's column, which `any` keeps it from dropping.
create or replace function pgbell.console_deliveries(
  of_state text, of_channel text, recipient_type text, given_id text, after_id uuid, max_rows integer
) returns setof json
language plpgsql stable set plan_cache_mode = force_custom_plan set jit = off as $$
declare
  recipient_id constant text := coalesce(pgbell.to_id(given_id)::text, given_id);
begin
  return query
  select pgbell.console_delivery(page.delivery) from (
    select d as delivery from pgbell.deliveries d
    where (of_state is null or d.state = any (array[of_state])) and (of_channel is null or d.channel = of_channel)
      and (recipient_id is null or (d.notifiable_id = any (array[recipient_id]) and d.notifiable_type = recipient_type))
      and (after_id is null or d.id < after_id)
    order by case when recipient_id is not null then d.notifiable_id when of_state is not null then d.state end desc, d.id desc
    limit max_rows
  ) page;
end $$;

-- All of a recipient's rows in the inbox's order, the scheduled and the archived too, each with its deliveries.
create or replace function pgbell.console_notifications(recipient_type text, given_id text, after_key text, max_rows integer)
returns setof json
language plpgsql
set timezone = @time_zone@ set row_security = off set plan_cache_mode = force_custom_plan set jit = off as $$
#variable_conflict use_variable
declare
  max_deliveries constant integer := 200;
  typed_id constant @id_type@ := pgbell.to_id(given_id);
  after_time constant timestamptz := split_part(after_key, '/', 1);
  after_id constant uuid := split_part(after_key, '/', 2);
begin
  lock table @notifications@ in access share mode;
  return query
  select json_build_object(
    'key', pgbell.page_end(page.listed_at, page.id), 'at', page.listed_at, 'row', page.rendered,
    'deliveries', array(
      select pgbell.console_delivery(d) from pgbell.deliveries d
      where d.notification_id = page.id order by d.created_at, d.id limit max_deliveries
    )
  )
  from (
    select n.id, @listed_at@ as listed_at, pgbell.console_row(n.*) as rendered from @notifications@ n
    where n.notifiable_id = typed_id and n.notifiable_type = recipient_type
      and (after_key is null or (@listed_at@, n.id) < (after_time, after_id))
    order by @listed_at@ desc, n.id desc limit max_rows
  ) page;
end $$;

-- Each notifiable_type under which this id has notifications. It hops from one to the next in the inbox's index.
create or replace function pgbell.console_recipient_types(given_id text) returns setof text
language plpgsql stable set row_security = off set enable_sort = off set jit = off as $$
#variable_conflict use_variable
declare
  max_types constant integer := 10;
  typed_id constant @id_type@ := pgbell.to_id(given_id);
  found_type text := '';
begin
  for hop in 1 .. max_types loop
    select n.notifiable_type into found_type from @notifications@ n
    where n.notifiable_id = typed_id and n.notifiable_type > found_type order by n.notifiable_type limit 1;
    exit when not found;
    return next pgbell.console_text(found_type);
  end loop;
end $$;

-- The blocked addresses that a recipient has no route for, in the shape of disabled routes: those of their deliveries,
-- and the id itself if it is a mailbox.
create or replace function pgbell.console_blocks(recipient_type text, recipient_id text) returns setof json
language sql stable set jit = off as $$
  select json_build_object('notifiable_id', recipient_id, 'channel', b.channel, 'address', b.address, 'options', '{}'::json,
    'disabled_at', b.created_at, 'disabled_reason', b.reason)
  from pgbell.blocks b
  where (b.channel, b.address) in (
    select k.channel, k.address from (
      select d.channel, pgbell.bare_address(d.channel, d.address) from pgbell.deliveries d
      where d.notifiable_id = recipient_id and d.notifiable_type = recipient_type
      union
      select 'mail', pgbell.mailbox_of(recipient_id)
      except
      select r.channel, pgbell.bare_address(r.channel, r.address) from pgbell.routes r
      where r.notifiable_id = recipient_id and r.notifiable_type = recipient_type
    ) used (channel, address)
    join pgbell.blocks k on k.channel = used.channel and (k.address = used.address or k.alias = used.address)
  )
  order by b.channel, b.address
$$;

create or replace function pgbell.console_recipient(recipient_type text, given_id text) returns json
language plpgsql set row_security = off set jit = off as $$
declare
  max_listed constant integer := 100;
  recipient_id constant text := coalesce(pgbell.to_id(given_id)::text, given_id);
begin
  lock table @notifications@ in access share mode;
  return pgbell.printable(json_build_object(
    'other_types', array(select t from pgbell.console_recipient_types(given_id) t where t <> recipient_type),
    'unread', pgbell.unread_count(recipient_id, notifiable_type => recipient_type),
    'settings', pgbell.read_preferences(recipient_type, recipient_id, '{}', null, false),
    'tenants', array(
      select json_build_object('id', t.tenant, 'preferences', pgbell.list_preferences(recipient_type, recipient_id, t.tenant, '{}') -> 'preferences')
      from (
        select distinct p.tenant from pgbell.preferences p
        where p.notifiable_id = recipient_id and p.notifiable_type = recipient_type and p.tenant <> '*' order by 1 limit max_listed
      ) t
    ),
    'routes', array(
      select to_json(r) from pgbell.routes r where r.notifiable_id = recipient_id and r.notifiable_type = recipient_type
      order by r.channel, r.address limit max_listed
    ) || array(select pgbell.console_blocks(recipient_type, recipient_id) limit max_listed),
    'topics', array(
      select s.topic from pgbell.subscriptions s
      where s.notifiable_id = recipient_id and s.notifiable_type = recipient_type and not s.muted order by s.topic limit max_listed
    ),
    'present_in', array(select p.channel from pgbell.presence p where p.user_id = recipient_id order by 1 limit max_listed)
  )::text);
end $$;

-- Left to itself, the planner sorts every subscription for one page.
create or replace function pgbell.console_channels(name_part text, after_channel text, max_rows integer) returns setof json
language sql stable set enable_sort = off set jit = off as $$
  select to_json(page) from (
    select c.channel as key, c.channel, c.subscription_count, c.user_count from pgbell.occupied_channels c
    where c.channel > after_channel and strpos(lower(c.channel), lower(name_part)) > 0 order by c.channel limit max_rows
  ) page
$$;
