-- Sends to an address that belongs to no recipient, on commit. It stores no notification, and answers the delivery's id.
create or replace function pgbell.deliver(
  channel text, address text, type text default 'message', data jsonb default '{}',
  columns jsonb default '{}', options jsonb default '{}'
) returns uuid
language plpgsql security definer set search_path = pg_catalog, pg_temp set timezone = @time_zone@ as $$
#variable_conflict use_variable
declare
  row_id constant uuid := gen_random_uuid();
  tenant constant text := columns ->> pgbell.tenant_column();
  deliver_at timestamptz;
  delivery_id uuid;
begin
  if channel is null or channel !~ E'^[A-Za-z0-9][\\w-]{0,62}$' or channel = 'inbox' then
    perform pgbell.fail(400, 'channel_invalid', format('%L is not the name of a side channel.', left(channel, 80)),
      'Pass one name, such as mail or slack.');
  elsif octet_length(coalesce(trim(address), '')) not between 1 and 2048 then
    perform pgbell.fail(400, 'address_invalid', 'The address is empty or too long.', 'Pass one of 1 to 2,048 bytes.');
  elsif coalesce(type, '') = '' then
    perform pgbell.fail(400, 'type_missing', 'The message has no type.', 'Pass one, such as invite.sent, or leave it out.');
  elsif jsonb_typeof(columns) <> 'object' or jsonb_typeof(options) <> 'object' then
    perform pgbell.fail(400, 'options_invalid', 'columns and options must be JSON objects.', 'Pass an object, or leave it out.');
  elsif columns ->> '@batch_id@' !~ '^-?[0-9]{1,18}$' then
    perform pgbell.fail(400, 'value_invalid', '@batch_id@ is not a whole number of up to 18 digits.',
      'Pass the id of a row of pgbell.batches, or put your own value inside data.');
  end if;
  perform pgbell.check_rows(
    array[jsonb_build_object('deliver_at', columns -> 'deliver_at', 'expires_at', columns -> 'expires_at')], '{}'
  );
  deliver_at := columns ->> 'deliver_at';
  insert into pgbell.deliveries as d (notification_id, type, tenant, channel, priority, address, payload, reason, due_at, run_at)
  values (
    row_id, type, tenant, channel, pgbell.priority_of(type, channel, tenant), trim(address),
    coalesce(columns, '{}') || jsonb_build_object(
      'id', row_id, 'type', type, 'data', coalesce(data, '{}'), 'created_at', now(), 'deliver_at', null,
      'expires_at', (columns ->> 'expires_at')::timestamptz, '_delivery', jsonb_build_object(channel, options)
    ),
    case when deliver_at > now() then 'scheduled' end, greatest(deliver_at, pgbell.clock()), greatest(deliver_at, pgbell.clock())
  )
  returning d.id into delivery_id;
  if not pgbell.may_read_rules() then
    insert into pgbell.delivery_signals (kind, id) values ('inserted', row_id);
  end if;
  return delivery_id;
end $$;

-- Queues dead letters again, with fresh patience and their old ids, and answers how many. Without `ids` it takes all
-- that failed, on `channel` if given. By id it also takes skipped ones, to which the rules then apply anew.
create or replace function pgbell.retry_deliveries(
  ids uuid[] default null, channel text default null, options jsonb default '{}'
) returns integer
language plpgsql security definer set search_path = pg_catalog, pg_temp set plan_cache_mode = force_custom_plan as $$
#variable_conflict use_variable
declare
  present constant timestamptz := pgbell.clock();
  has_priorities constant boolean := exists (select from pgbell.rules r where r.priority <> 0);
  queued integer;
begin
  update pgbell.deliveries d
  set state = 'queued', reason = 'retried', detail = null, failures = 0, silent_since = null,
    priority = case when has_priorities then pgbell.priority_of(d.type, d.channel, d.tenant) else 0 end, run_at = present, finished_at = null
  where (ids is null or d.id = any (ids)) and (channel is null or d.channel = channel)
    and (d.state = 'failed' or (ids is not null and d.state = 'skipped'));
  get diagnostics queued = row_count;
  perform pgbell.wake_workers();
  return queued;
end $$;
