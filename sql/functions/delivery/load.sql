-- Load: all that a node must know to decide on the deliveries that it has claimed. It changes nothing, and a fault of
-- one delivery is only another fact about it.

-- An entry for each row and for each delivery, under the delivery's id. `ids` is one digest, or deliveries that are none.
create or replace function pgbell.read_entries(on_channel text, ids uuid[], digest uuid, max_bytes integer, present timestamptz)
returns table (id uuid, facts json, rendered text, document jsonb)
language plpgsql as $$
declare
  rows_at_once constant integer := 50;
  max_bytes_at_once constant integer := least(max_bytes, 64 * 1024);
  members constant uuid[] := case when digest is null then '{}' else pgbell.digest_rows(digest) end;
  room bigint := least(max_bytes, 4 * 1024 * 1024);
  member uuid;
begin
  if digest is null then
    return query select * from pgbell.read_rows_of(on_channel, ids, max_bytes, present);
  end if;
  -- A digest's rows are read a few at a time, and large ones alone, so that it stops where the message is full.
  id := ids[1];
  <<filling>>
  for place in 1 .. cardinality(members) by rows_at_once loop
    for member, facts, rendered, document in
      select * from pgbell.read_rows_of(on_channel, members[place : place + rows_at_once - 1], max_bytes_at_once, present) r
      order by array_position(members, r.id, place)
    loop
      if rendered is null and facts ->> 'problem' = 'too_large' and max_bytes > max_bytes_at_once then
        select r.facts, r.rendered, r.document into facts, rendered, document from pgbell.read_rows_of(on_channel, array[member], max_bytes, present) r;
        continue when not found;
      end if;
      room := room - coalesce(octet_length(rendered), 0);
      exit filling when room < 0 and member <> members[1];
      return next;
    end loop;
  end loop;
  return query select f.*, null, null::jsonb from pgbell.read_facts_of(on_channel, ids, max_bytes, present) f;
end $$;

-- `read_entries` for a batch, and a last entry without an id that holds what the batch shares. If reading several fails,
-- each is read alone. After 250 ms it leaves out the remaining deliveries.
create or replace function pgbell.read_deliveries(on_channel text, ids uuid[], max_bytes integer, max_age interval)
returns table (id uuid, facts json, rendered text, document jsonb)
language plpgsql set lock_timeout = '100ms' set enable_seqscan = off set jit = off set plan_cache_mode = force_generic_plan as $$
#variable_conflict use_variable
declare
  present constant timestamptz := pgbell.clock();
  deadline constant timestamptz := clock_timestamp() + interval '250 ms';
  types text[];
  tenants text[];
  singles uuid[];
  alone uuid[];
  delivery pgbell.deliveries;
begin
  -- A wait for a whole table, as during the app's migration, is no delivery's fault, and must cost none an attempt.
  lock table @notifications@, pgbell.rules, pgbell.preferences, pgbell.recipients, pgbell.routes, pgbell.templates in access share mode;
  select array_agg(distinct d.type), array_agg(distinct d.tenant), array_agg(d.id) filter (where d.digest_key is null),
    array_agg(d.id) filter (where d.digest_key is not null)
  into types, tenants, singles, alone from pgbell.deliveries d where d.id = any (ids);
  begin
    return query select * from pgbell.read_entries(on_channel, singles, null, max_bytes, present) where singles is not null;
  exception when others then
    alone := singles || alone;
  end;
  foreach id in array coalesce(alone, '{}') loop
    select * into delivery from pgbell.deliveries d where d.id = id;
    begin
      return query select * from pgbell.read_entries(on_channel, array[id],
        case when delivery.digest_key is not null then coalesce(delivery.sibling_of, id) end, max_bytes, present);
      types := types || array(select distinct d.type from pgbell.deliveries d where d.digest_id = coalesce(delivery.sibling_of, id));
    exception when others then
      facts := json_build_object('failures', delivery.failures, 'error', pgbell.printable(left(sqlerrm, 450)));
      return next;
    end;
    exit when clock_timestamp() > deadline;
  end loop;

  id := null;
  facts := json_build_object(
    'now', pgbell.to_ms(present),
    'oldestAllowed', pgbell.to_ms(coalesce((
      select c.served_since from pgbell.delivery_channels c where c.channel = on_channel and c.offered_at > present - max_age
    ), present) - max_age),
    'hasObstacles', exists (select from pgbell.pauses p where p.channel = on_channel and p.scope <> 'rate')
      or exists (select from pgbell.blocks b where b.channel = on_channel),
    'tenants', (select json_object_agg(t.id, to_json(t)::text) from pgbell.tenants t where t.id = any (tenants) and pgbell.is_printable(t::text)),
    'definedTypes', array(select d.type from pgbell.definitions d where d.type = any (types)),
    'templates', array(
      select pgbell.template_for_node(t) from pgbell.templates t
      where t.type = any (types || '{*,pgbell.layout}') and t.channel in (on_channel, '*', 'inbox') and pgbell.is_printable(t.type)
      order by t.type = '*', t.channel = '*', t.locale
    )
  );
  return next;
end $$;

-- What the user's hooks say about one row. A hook that the statement's timeout has cancelled is marked `isLate`.
create or replace function pgbell.ask_hooks(document jsonb, on_channel text, max_bytes integer) returns jsonb
language plpgsql as $$
declare
  max_addresses constant integer := 100;
  hook text := 'should_deliver';
begin
  if not pgbell.should_deliver(document, on_channel) then
    return '{"isDeclined": true}';
  end if;
  hook := 'route_for';
  return jsonb_build_object('routes', array(
    select pgbell.route_for_node(h.address, h.options, max_bytes)
    from pgbell.route_for(document ->> 'notifiable_id', on_channel, document ->> 'notifiable_type', document) h
    where h.address <> '' and document ->> 'notifiable_id' is not null limit max_addresses
  ));
exception when others or assert_failure or query_canceled then
  return jsonb_build_object('failed', hook, 'isLate', sqlstate = '57014', 'error', pgbell.printable(left(sqlerrm, 450)));
end $$;

-- `read_deliveries`, and then the hooks' answers. Once they have had `hook_time`, the remaining rows get none.
-- The caller sets a statement_timeout that is longer.
create or replace function pgbell.load_deliveries(on_channel text, ids uuid[], max_bytes integer, max_age interval, hook_time interval)
returns table (id uuid, facts json, rendered text, answers jsonb)
language plpgsql security definer set search_path = @user_search_path@ set timezone = @time_zone@ set row_security = off
set datestyle = 'ISO, MDY' set intervalstyle = postgres set jit = off as $$
#variable_conflict use_variable
declare
  entries record;
  document jsonb;
  deadline timestamptz;
begin
  -- Rolling the read back frees its tables. A hook that waits for the app could else deadlock with the app's migration.
  begin
    select array_agg(r.id) as ids, array_agg(r.facts) as facts, array_agg(r.rendered) as texts, array_agg(r.document) as documents
    into entries from pgbell.read_deliveries(on_channel, ids, max_bytes, max_age) r;
    raise sqlstate 'PB000';
  exception when sqlstate 'PB000' then
    deadline := clock_timestamp() + hook_time;
  end;
  for id, facts, rendered, document in select * from unnest(entries.ids, entries.facts, entries.texts, entries.documents) loop
    answers := case when document is not null and clock_timestamp() < deadline then pgbell.ask_hooks(document, on_channel, max_bytes) end;
    if answers -> 'isLate' = 'true' then
      deadline := '-infinity';
    end if;
    return next;
  end loop;
end $$;
