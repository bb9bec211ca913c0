-- What nodes must agree on about one recipient in one tenant: which digest a row joins, which rows a digest holds when it closes, and
-- whether a message has a place under a cap. Each function answers the ids that it has dealt with.

-- Nodes take turns at one recipient's digests and caps. They lock recipients in one order, and so cannot deadlock.
create or replace function pgbell.lock_recipient(on_channel text, recipient_type text, recipient_id text) returns void
language sql as $$
  select pg_advisory_xact_lock(hashtextextended(concat_ws(' ', 'pgbell', on_channel, recipient_type, recipient_id), 0))
$$;

-- A digest is a delivery of its own, like the one `beside` which it is started. It takes rows until it is routed.
create or replace function pgbell.start_digest(beside pgbell.deliveries, key text, closes_at timestamptz) returns uuid
language sql as $$
  insert into pgbell.deliveries (notifiable_type, notifiable_id, type, tenant, channel, priority, digest_key, reason, due_at, run_at)
  values (beside.notifiable_type, beside.notifiable_id, beside.type, beside.tenant, beside.channel, beside.priority, key, 'collecting',
    pgbell.clock(), greatest(closes_at, pgbell.clock()))
  returning id
$$;

-- Puts each delivery into its recipient's open digest of that key, which is started if there is none.
create or replace function pgbell.gather_deliveries(gatherings json) returns uuid[]
language plpgsql security definer set search_path = pg_catalog, pg_temp set lock_timeout = '200ms'
set enable_seqscan = off set jit = off as $$
declare
  part record;
  digest uuid;
  gathered uuid[] := '{}';
begin
  for part in
    with held as (
      select one.*, g.*
      from json_to_recordset(gatherings) g (id uuid, lease integer, key text, "closesAt" double precision, "keepsQuietHours" boolean)
      cross join lateral (
        select d as delivery, d.notifiable_id, d.notifiable_type, d.tenant from pgbell.deliveries d
        where d.id = g.id and d.lease = g.lease and d.finished_at is null and not d.recheck for no key update
      ) one
    )
    select (array_agg(h.delivery))[1] as first, array_agg(h.id) as ids, h.key, h."keepsQuietHours", min(h."closesAt") as closes_at
    from held h group by h.notifiable_id, h.notifiable_type, h.tenant, h.key, h."keepsQuietHours" order by h.notifiable_id, h.notifiable_type, closes_at
  loop
    perform pgbell.lock_recipient((part.first).channel, (part.first).notifiable_type, (part.first).notifiable_id);
    select d.id into digest from pgbell.deliveries d
    where d.notifiable_id = (part.first).notifiable_id and d.digest_key is not null and d.routed_at is null and d.finished_at is null
      and (d.notifiable_type, d.channel || '', d.digest_key) = ((part.first).notifiable_type, (part.first).channel, part.key)
      and d.tenant is not distinct from (part.first).tenant and (d.reason is distinct from 'quiet_hours' or part."keepsQuietHours")
    order by d.reason is distinct from 'quiet_hours' limit 1 for no key update;
    digest := coalesce(digest, pgbell.start_digest(part.first, part.key, to_timestamp(part.closes_at / 1000)));
    update pgbell.deliveries d
    set state = 'digested', digest_id = digest, run_at = null, lease = d.lease + 1, attempts = d.attempts - (d.state = 'sending')::integer
    where d.id = any (part.ids);
    gathered := gathered || part.ids;
  end loop;
  return gathered;
end $$;

-- Leaves a digest the rows of the first of `parts`, which are lists of ids. Each further part becomes a digest of its
-- own, as does each 500 of the rows that no part names: those that did not fit, or joined after it was loaded.
create or replace function pgbell.split_digest(digest pgbell.deliveries, parts jsonb) returns void
language plpgsql set enable_nestloop = off as $$
declare
  whole constant uuid := coalesce(digest.sibling_of, digest.id);
  part record;
  further uuid;
begin
  for part in
    select array_agg(m.id) as ids, min(m.type) as type from (
      select d.id, d.type, named.number, (row_number() over (partition by named.number order by d.due_at, d.id) - 1) / 500 as chunk
      from pgbell.deliveries d
      left join (
        select listed.id::uuid, p.number from jsonb_array_elements(parts) with ordinality p (ids, number), jsonb_array_elements_text(p.ids) listed (id)
      ) named on named.id = d.id
      where d.digest_id = whole
    ) m
    where m.number is distinct from 1 group by m.number, m.chunk order by m.number, m.chunk
  loop
    digest.type := part.type;
    further := pgbell.start_digest(digest, digest.digest_key, null);
    update pgbell.deliveries d set digest_id = further where d.id = any (part.ids) and d.digest_id = whole;
  end loop;
end $$;

-- Closes a digest, takes a place under the cap, gives the delivery the first of `addresses`, and queues a sibling for each
-- further one. It answers whether each was routed; one that the cap refuses is not. A message counts against a cap
-- once, however many addresses it has, and not at all if it reached none.
create or replace function pgbell.route_deliveries(routings jsonb) returns table (id uuid, routed boolean)
language plpgsql security definer set search_path = pg_catalog, pg_temp set lock_timeout = '200ms'
set enable_seqscan = off set jit = off as $$
#variable_conflict use_variable
declare
  given record;
  delivery pgbell.deliveries;
begin
  for given in
    select r.* from rows from (jsonb_to_recordset(routings) as (id uuid, lease integer, addresses text[], cap jsonb, parts jsonb))
      with ordinality r (id, lease, addresses, cap, parts, place)
    order by (select (d.notifiable_id, d.notifiable_type) from pgbell.deliveries d where d.id = r.id), r.place
  loop
    select * into delivery from pgbell.deliveries d where d.id = given.id;
    perform pgbell.lock_recipient(delivery.channel, delivery.notifiable_type, delivery.notifiable_id);
    perform from pgbell.deliveries d where d.id = given.id and d.lease = given.lease and d.state || '' = 'sending' for no key update;
    continue when not found;
    if given.parts is not null then
      perform pgbell.split_digest(delivery, given.parts);
    end if;
    id := given.id;
    routed := cardinality(given.addresses) > 0 and (given.cap is null or (given.cap ->> 'limit')::integer > (
      select count(distinct coalesce(d.sibling_of, d.id)) from pgbell.deliveries d
      where d.notifiable_id = delivery.notifiable_id and d.cap_key = given.cap ->> 'key'
        and d.routed_at > (select pgbell.clock() - (given.cap ->> 'window')::interval)
        and d.notifiable_type = delivery.notifiable_type and d.channel || '' = delivery.channel and d.state || '' in ('queued', 'sending', 'sent')
        and d.tenant is not distinct from delivery.tenant
    ));
    if routed then
      update pgbell.deliveries d set address = given.addresses[1], cap_key = given.cap ->> 'key', routed_at = pgbell.clock()
      where d.id = given.id returning * into delivery;
    end if;
    if routed and cardinality(given.addresses) > 1 then
      insert into pgbell.deliveries (
        notification_id, notifiable_type, notifiable_id, type, tenant, channel, priority, address, payload, sibling_of, fallback_of,
        digest_key, cap_key, created_at, due_at, run_at, routed_at
      )
      select delivery.notification_id, delivery.notifiable_type, delivery.notifiable_id, delivery.type, delivery.tenant, delivery.channel, delivery.priority,
        unnest(given.addresses[2:]), delivery.payload, delivery.id, delivery.fallback_of, delivery.digest_key, delivery.cap_key,
        delivery.created_at, delivery.due_at, delivery.routed_at, delivery.routed_at;
    end if;
    return next;
  end loop;
end $$;
