-- What a signal about a row or a delivery means. Each function goes by how things stand now, so the order of signals does not matter.

-- Brings a notification's deliveries in line with its row. It answers false, having done nothing, while a node has one of
-- them in hand and may yet put it back to wait. After a few seconds that is taken for an attempt, and not waited for.
create or replace function pgbell.sync_deliveries(signal pgbell.delivery_signals) returns boolean
language plpgsql set timezone = @time_zone@ as $$
#variable_conflict use_variable
declare
  present constant timestamptz := pgbell.clock();
  stored record;
  is_stored boolean;
  channels text[];
  delivery pgbell.deliveries;
  -- A digest that starts while this waits for a lock is not visible here, and must count as open.
  unsent pgbell.deliveries[] := array(
    select d from pgbell.deliveries d
    where d.notification_id = signal.id and d.finished_at is null and not exists (
      select from pgbell.deliveries digest where digest.id = d.digest_id and coalesce(digest.routed_at, digest.finished_at) is not null offset 0
    )
    for no key update of d
  );
  waiting text[] := '{}';
  is_first_showing boolean := signal.kind = 'inserted';
begin
  if signal.failures < 5 and exists (select from unnest(unsent) d where d.state = 'sending') then
    return false;
  end if;
  select n.notifiable_type::text, n.notifiable_id::text, coalesce(n.type::text, '') as type, pgbell.tenant_of(n.*) as tenant, n.via,
    pgbell.scheduled_for(n.deliver_at, present) as scheduled_for into stored
  from @notifications@ n where n.id = signal.id;
  is_stored := found;
  channels := array(select c.channel from pgbell.side_channels(coalesce(stored.via, pgbell.channels_by_default(stored.type, stored.tenant))) c where is_stored);

  foreach delivery in array unsent loop
    continue when delivery.state = 'sending';
    delivery.priority := pgbell.priority_of(delivery.type, delivery.channel, delivery.tenant);
    if not is_stored and (delivery.payload is null or signal.kind = 'deleted') then
      select 'cancelled', 'deleted', 'The notification was deleted, or expired.' into delivery.state, delivery.reason, delivery.detail;
    elsif delivery.state = 'scheduled' and stored.scheduled_for is not null then
      -- A row whose time has passed is about to be shown, and leaves a signal then.
      delivery.run_at := case when stored.scheduled_for > present then stored.scheduled_for else present + interval '1 minute' end;
    elsif delivery.state = 'scheduled' then
      is_first_showing := true;
      if delivery.channel <> all (channels) and delivery.fallback_of is null then
        select 'cancelled', 'via_changed', 'The channel was taken off the row before it was due.' into delivery.state, delivery.reason, delivery.detail;
      else
        select 'queued', null, at, at into delivery.state, delivery.reason, delivery.due_at, delivery.run_at from greatest(signal.at, delivery.created_at) at;
      end if;
    end if;
    update pgbell.deliveries d
    set (state, reason, detail, priority, due_at) = (delivery.state, delivery.reason, delivery.detail, delivery.priority, delivery.due_at),
      run_at = case when delivery.state <> 'cancelled' then delivery.run_at end,
      digest_id = case when delivery.state <> 'cancelled' then d.digest_id end, finished_at = case when delivery.state = 'cancelled' then present end
    where d.id = delivery.id and (d.state, d.priority, d.run_at) is distinct from (delivery.state, delivery.priority, delivery.run_at);
    -- A retry for one of several addresses would not bring the news to the others, nor a former recipient's to the present one.
    if (delivery.notifiable_type, delivery.notifiable_id) = (stored.notifiable_type, stored.notifiable_id)
      and delivery.sibling_of is null and not exists (select from pgbell.deliveries d where d.sibling_of = delivery.id) then
      waiting := waiting || delivery.channel;
    end if;
  end loop;

  if is_first_showing or signal.kind = 'surfaced' then
    insert into pgbell.deliveries (notification_id, notifiable_type, notifiable_id, type, tenant, channel, priority, due_at, run_at)
    select signal.id, stored.notifiable_type, stored.notifiable_id, stored.type, stored.tenant, c.channel,
      pgbell.priority_of(stored.type, c.channel, stored.tenant), signal.at, signal.at
    from unnest(channels) c (channel)
    where c.channel <> all (waiting)
      and (signal.kind = 'surfaced' or c.channel not in (select d.channel from pgbell.deliveries d where d.notification_id = signal.id));
  end if;
  if is_stored then
    perform pgbell.drop_muted_row(signal.id);
  end if;
  return true;
end $$;

-- Once a message has reached none of its addresses, its notifications go to their rules' fallback channels. A channel
-- that the same send has used is not used again, which also ends any circle of fallbacks.
create or replace function pgbell.follow_up(ended uuid) returns void
language plpgsql as $$
declare
  first_id constant uuid := (select coalesce(d.sibling_of, d.id) from pgbell.deliveries d where d.id = ended);
  is_undelivered constant boolean := (
    select bool_or(d.state = 'failed' or d.reason in ('no_address', 'address_disabled', 'outside_scope'))
      and bool_and(d.state in ('failed', 'skipped', 'cancelled'))
    from pgbell.deliveries d where d.id = first_id or d.sibling_of = first_id
  );
  source pgbell.deliveries;
  fallback text;
begin
  for source in
    select * from pgbell.deliveries d where (d.id = first_id or d.digest_id = first_id) and d.digest_key is null and d.notifiable_id is not null
  loop
    fallback := case when is_undelivered then left((pgbell.rule_of(source.type, source.channel, source.tenant)).fallback, 64) end;
    if fallback is not null and not exists (
      select from pgbell.deliveries d
      where d.notification_id = source.notification_id and d.channel || '' = fallback and d.created_at >= source.created_at
    ) then
      insert into pgbell.deliveries (notification_id, notifiable_type, notifiable_id, type, tenant, channel, priority, payload, fallback_of, created_at, due_at, run_at)
      values (source.notification_id, source.notifiable_type, source.notifiable_id, source.type, source.tenant, fallback,
        pgbell.priority_of(source.type, fallback, source.tenant), source.payload, source.id, source.created_at, pgbell.clock(), pgbell.clock());
    end if;
    perform pgbell.drop_muted_row(source.notification_id);
  end loop;
end $$;
