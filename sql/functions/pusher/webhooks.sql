-- The queue of Pusher webhooks. An event is queued in the transaction that causes it, and stays until it is acknowledged.

create or replace function pgbell.queue_channel_webhook(wanted text[], name text, channel text, user_id text default null)
returns void
language sql as $$
  insert into pgbell.channel_webhooks (channel, event)
  select channel, json_strip_nulls(json_build_object('name', name, 'channel', channel, 'user_id', user_id))::text
  where name = any (wanted) and not starts_with(channel, '#')
$$;

-- Claims the events of one request. A channel's events go out in order, so they wait behind one that is being sent or
-- retried. A request holds only events with equally many attempts: an event that the endpoint keeps refusing cannot make
-- new ones fail with it.
create or replace function pgbell.claim_channel_webhooks(duration interval) returns table (id bigint, event text)
language plpgsql security definer set search_path = pg_catalog, pg_temp set jit = off as $$
begin
  perform pg_advisory_xact_lock(x'706762656c6c0502'::bigint);
  return query
  with ready as (
    select w.id, w.attempts, octet_length(w.event) as bytes from pgbell.channel_webhooks w
    where w.due_at <= now() and not exists (
      select from pgbell.channel_webhooks earlier
      where earlier.channel = w.channel and earlier.id < w.id and (earlier.due_at > now() or earlier.attempts <> w.attempts)
    )
    order by w.id limit 100
  ), alike as (
    select r.id, sum(r.bytes) over (order by r.id) - r.bytes as bytes_before
    from ready r where r.attempts = (select oldest.attempts from ready oldest order by oldest.id limit 1)
  ), claimed as (
    update pgbell.channel_webhooks w set attempts = w.attempts + 1, due_at = now() + duration
    from alike a where a.id = w.id and a.bytes_before < 256 * 1024
    returning w.id, w.event
  )
  select c.id, c.event from claimed c order by c.id;
end $$;

-- After a failure the events are tried again, ever more slowly, until they are five minutes old. Answers how many were given up.
create or replace function pgbell.settle_channel_webhooks(ids bigint[], acknowledged boolean) returns integer
language plpgsql security definer set search_path = pg_catalog, pg_temp as $$
declare
  removed integer;
begin
  delete from pgbell.channel_webhooks w where w.id = any (ids) and (acknowledged or w.created_at < now() - interval '5 minutes');
  get diagnostics removed = row_count;
  update pgbell.channel_webhooks w set due_at = now() + least(2 ^ least(w.attempts - 1, 5), 30) * interval '1 second'
  where w.id = any (ids);
  return case when acknowledged then 0 else removed end;
end $$;
