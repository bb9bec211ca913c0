-- The writer's side of the queue. It only appends, and reads neither the queue nor anything that a worker writes.

-- A serializable transaction that read the rules could be failed for another's change to them. It leaves a signal
-- instead, and a worker reads them.
create or replace function pgbell.may_read_rules() returns boolean
language sql stable as $$
  select current_setting('transaction_isolation') <> 'serializable'
$$;

create or replace function pgbell.may_have_default_channels() returns boolean
language plpgsql stable as $$
begin
  if not pgbell.may_read_rules() then
    return true;
  end if;
  return exists (select from pgbell.rules r where r.by_default);
end $$;

create or replace function pgbell.default_channels(of_type text) returns text[]
language plpgsql stable as $$
begin
  return array(
    select distinct r.channel from pgbell.rules r
    where r.by_default and r.type in (of_type, '*') and (pgbell.rule_for(of_type, r.channel)).by_default
  );
end $$;

-- The side channels in a `via`, each once. A name is cut to what an index can hold, and no channel has a longer one.
create or replace function pgbell.side_channels(via text[]) returns table (channel text)
language sql immutable as $$
  select distinct left(name, 64) from unnest(via) name where name not in ('', 'inbox')
$$;

create or replace function pgbell.wake_workers() returns void
language sql as $$
  select pgbell.emit('delivery', '')
$$;

-- Rows without a side channel pay for the first statement only.
create or replace function pgbell.queue_inserted() returns trigger
language plpgsql security definer set search_path = pg_catalog, pg_temp set jit = off as $$
declare
  defaults jsonb;
begin
  if not exists (
    select from new_rows n
    where case when n.via is not null then cardinality(n.via) > 0
      when pgbell.may_read_rules() then exists (select from pgbell.rules r where r.by_default)
      else true end
  ) then
    return null;
  end if;

  if pgbell.may_read_rules() then
    select jsonb_object_agg(t.type, t.channels) into defaults
    from (
      select d.type, pgbell.default_channels(d.type) as channels
      from (select distinct n.type::text as type from new_rows n where n.via is null and n.type is not null) d offset 0
    ) t
    where t.channels <> '{}';
    if defaults is null and not exists (select from new_rows n where cardinality(n.via) > 0) then
      return null;
    end if;
  else
    insert into pgbell.delivery_signals (kind, id) select 'inserted', n.id from new_rows n where n.via is null;
  end if;

  -- A worker looks at a scheduled row at once, and only then notes its time.
  insert into pgbell.deliveries (notification_id, notifiable_type, notifiable_id, type, channel, state, reason)
  select n.id, n.notifiable_type::text, n.notifiable_id::text, coalesce(n.type::text, ''), c.channel,
    case when n.deliver_at is null then 'queued' else 'scheduled' end,
    case when n.deliver_at is not null then 'scheduled' end
  from new_rows n,
    pgbell.side_channels(coalesce(n.via, array(select jsonb_array_elements_text(defaults -> n.type::text)))) c;
  perform pgbell.wake_workers();
  return null;
end $$;

create or replace function pgbell.signal_deleted() returns trigger
language plpgsql security definer set search_path = pg_catalog, pg_temp set jit = off as $$
begin
  insert into pgbell.delivery_signals (kind, id)
  select 'deleted', n.id from old_rows n
  where coalesce(cardinality(n.via) > 0, (select pgbell.may_have_default_channels()));
  return null;
end $$;

-- A row that returns from hiding is only due. One that comes back on top otherwise, or with other data, is news.
create or replace function pgbell.signal_surfaced() returns trigger
language plpgsql security definer set search_path = pg_catalog, pg_temp set timezone = @time_zone@ as $$
begin
  if coalesce(cardinality(new.via) > 0, pgbell.may_have_default_channels()) or cardinality(old.via) > 0 then
    if old.deliver_at is null or (old.data::text <> new.data::text and new.surfaced_at is distinct from old.surfaced_at) then
      insert into pgbell.delivery_signals (kind, id) values ('surfaced', new.id);
    else
      insert into pgbell.delivery_signals (kind, id, at) values ('due', new.id, least(old.deliver_at, now()));
    end if;
    perform pgbell.wake_workers();
  end if;
  return null;
end $$;

-- Queues the side channels of rows that were not stored, because their recipients muted the inbox.
create or replace function pgbell.queue_unstored(rendered_rows jsonb) returns void
language plpgsql security definer set search_path = pg_catalog, pg_temp set timezone = @time_zone@ set jit = off as $$
begin
  with given as materialized (
    select jsonb_build_object('id', gen_random_uuid(), 'notifiable_type', 'user', 'data', '{}'::jsonb, 'created_at', now())
      || (r - array(select key from jsonb_each(r) where value = 'null' and key in ('id', 'notifiable_type', 'created_at')))
      as payload
    from jsonb_array_elements(rendered_rows) r
  ), defaults as materialized (
    select t.type, pgbell.default_channels(t.type) as channels
    from (select distinct payload ->> 'type' as type from given where jsonb_typeof(payload -> 'via') is distinct from 'array') t
  )
  insert into pgbell.deliveries (notification_id, notifiable_type, notifiable_id, type, channel, payload, reason, due_at, run_at)
  select (payload ->> 'id')::uuid, payload ->> 'notifiable_type', payload ->> 'notifiable_id', payload ->> 'type', c.channel,
    payload || '{"deliver_at": null}', case when deliver_at > now() then 'scheduled' end,
    greatest(deliver_at, now()), greatest(deliver_at, clock_timestamp())
  from given
  left join defaults on defaults.type = payload ->> 'type'
  cross join lateral cast(payload ->> 'deliver_at' as timestamptz) deliver_at
  cross join lateral pgbell.side_channels(case jsonb_typeof(payload -> 'via')
    when 'array' then array(select jsonb_array_elements_text(payload -> 'via'))
    when 'string' then (payload ->> 'via')::text[]
    else defaults.channels
  end) c;
  if found then
    perform pgbell.wake_workers();
  end if;
end $$;
