-- The writer's side of the queue. It appends deliveries and signals, and reads nothing but the rules.

-- A serializable transaction that read the rules could be failed for another's change to them. It leaves a signal
-- instead, and a node reads them.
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

create or replace function pgbell.channels_by_default(of_type text, of_tenant text) returns text[]
language plpgsql stable as $$
begin
  return array(
    select distinct r.channel from pgbell.rules r
    where r.by_default and r.type in (of_type, '*') and r.tenant in (of_tenant, '*') and (pgbell.rule_of(of_type, r.channel, of_tenant)).by_default
  );
end $$;

-- The priority of a type on a channel or, without a channel, about the highest that it has on any.
create or replace function pgbell.priority_of(of_type text, on_channel text, of_tenant text) returns integer
language plpgsql stable as $$
begin
  if not pgbell.may_read_rules() then
    return 0;
  end if;
  return coalesce((
    select r.priority from pgbell.rules r
    where r.type in (of_type, '*') and (r.channel in (on_channel, '*') or on_channel is null) and r.tenant in (of_tenant, '*') and r.priority is not null
    order by r.tenant = '*', r.type = '*', r.channel = '*' and on_channel is not null, r.priority desc limit 1
  ), 0);
end $$;

-- The side channels in a `via`, each once. A name is cut to what an index can hold, and no channel has a longer one.
create or replace function pgbell.side_channels(via text[]) returns table (channel text)
language sql immutable as $$
  select distinct left(name, 64) from unnest(via) name where name not in ('', 'inbox')
$$;

-- Whether a row with this `via` may have a side channel. It is inlined into the insert trigger's own statements.
create or replace function pgbell.may_have_side_channels(via text[], any_default_rule boolean) returns boolean
language sql immutable as $$
  select case when via is null then any_default_rule else cardinality(via) > 0 end
$$;

-- Has every node look at the whole queue.
create or replace function pgbell.wake_workers() returns void
language sql as $$
  select pgbell.emit('delivery', '')
$$;

-- The trigger on deliveries. It tells the nodes where new ones stand, as [[channel, priority, time], ...], so that
-- they need not search the queue. The tick finds those that are due over a second from now.
create or replace function pgbell.announce_deliveries() returns trigger
language plpgsql security definer set search_path = pg_catalog, pg_temp set jit = off as $$
declare
  present constant timestamptz := pgbell.clock();
begin
  perform pgbell.emit('delivery', case when count(*) <= 50 and bool_and(p.is_due)
    then json_agg(json_build_array(p.channel, p.priority, pgbell.to_ms(p.run_at)))::text else '' end)
  from (
    select d.channel, d.priority, min(d.run_at) as run_at, bool_and(d.state = 'queued' and d.run_at <= present and not d.large) as is_due
    from new_deliveries d where d.run_at < present + interval '1 second' group by d.channel, d.priority
  ) p
  having count(*) > 0;
  return null;
end $$;

-- Called by the insert trigger with the new rows that may have side channels: [{id, notifiable_type, notifiable_id, type,
-- tenant, via, deliver_at}]. A trigger of its own would cost every other INSERT a tenth more.
create or replace function pgbell.queue_inserted(inserted jsonb) returns void
language plpgsql set timezone = @time_zone@ as $$
declare
  present constant timestamptz := pgbell.clock();
  defaults jsonb;
  has_priorities boolean := false;
begin
  if pgbell.may_read_rules() then
    select jsonb_object_agg(quote_nullable(d.tenant) || d.type, pgbell.channels_by_default(d.type, d.tenant)), exists (select from pgbell.rules r where r.priority <> 0)
    into defaults, has_priorities
    from (select distinct n.type, n.tenant from jsonb_to_recordset(inserted) n (type text, tenant text, via text[]) where n.via is null offset 0) d;
  else
    insert into pgbell.delivery_signals (kind, id) select 'inserted', n.id from jsonb_to_recordset(inserted) n (id uuid);
    perform pgbell.wake_workers();
  end if;

  insert into pgbell.deliveries (notification_id, notifiable_type, notifiable_id, type, tenant, channel, priority, state, reason, due_at, run_at)
  select n.id, n.notifiable_type, n.notifiable_id, n.type, n.tenant, c.channel,
    case when has_priorities then pgbell.priority_of(n.type, c.channel, n.tenant) else 0 end,
    case when held_until is null then 'queued' else 'scheduled' end, case when held_until is not null then 'scheduled' end,
    present, greatest(held_until, pgbell.clock())
  from jsonb_to_recordset(inserted) n (id uuid, notifiable_type text, notifiable_id text, type text, tenant text, via text[], deliver_at timestamptz),
    pgbell.scheduled_for(n.deliver_at, present) held_until,
    pgbell.side_channels(coalesce(n.via, array(select jsonb_array_elements_text(defaults -> (quote_nullable(n.tenant) || n.type))))) c;
end $$;

-- These signals rank last: no load finds a row that is gone, whether or not its signal has been acted on. What a node has
-- loaded already, it drops when it hears {"gone": [...]}: the rows' ids, the hashes of their recipients, or null for all.
create or replace function pgbell.signal_deleted() returns trigger
language plpgsql security definer set search_path = pg_catalog, pg_temp set jit = off as $$
#variable_conflict use_variable
declare
  signalled bigint;
begin
  insert into pgbell.delivery_signals (kind, id, rank)
  select 'deleted', n.id, -2147483648 from old_rows n
  where coalesce(cardinality(n.via) > 0, (select pgbell.may_have_default_channels()));
  get diagnostics signalled = row_count;
  if signalled > 0 then
    perform pgbell.emit('delivery', json_build_object('gone', case when count(*) <= 1000 then array_agg(g.key) end)::text) from (
      select distinct case when signalled <= 200 then n.id::text else hashtext(n.notifiable_id::text collate "C")::text end as key from old_rows n
      where coalesce(cardinality(n.via) > 0, true) limit 1001
    ) g;
  end if;
  return null;
end $$;

-- A row that returns from hiding is only due. One that comes back on top otherwise, or with other data, is news.
create or replace function pgbell.signal_surfaced() returns trigger
language plpgsql security definer set search_path = pg_catalog, pg_temp set timezone = @time_zone@ as $$
declare
  is_news boolean;
begin
  if coalesce(cardinality(new.via) > 0, pgbell.may_have_default_channels()) or cardinality(old.via) > 0 then
    -- `*<>` compares the stored bytes. It takes any type, and prints nothing, which for some data would take seconds.
    is_news := old.deliver_at is null or pgbell.is_muted_row(old.deliver_at)
      or (new.surfaced_at is distinct from old.surfaced_at and row(old.data)::record *<> row(new.data)::record);
    insert into pgbell.delivery_signals (kind, id, at, rank)
    values (case when is_news then 'surfaced' else 'due' end, new.id,
      least(case when not is_news then old.deliver_at end, pgbell.clock()), pgbell.priority_of(new.type::text, null, pgbell.tenant_of(new)));
    perform pgbell.wake_workers();
  end if;
  return null;
end $$;
