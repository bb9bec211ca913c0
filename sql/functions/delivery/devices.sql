-- A device is a route that its own user has registered, through /api/devices.

-- Takes the device from whoever had it. Beyond `max_devices` within the caller's wall, the disabled or longest unseen ones give way.
create or replace function pgbell.register_device(
  recipient_type text, given_id text, channel text, address text, options jsonb, scope jsonb, max_devices integer
) returns void
language plpgsql as $$
#variable_conflict use_variable
declare
  recipient_id constant text := coalesce(pgbell.to_id(given_id)::text, given_id);
begin
  -- A wall that cannot be compiled is refused now, and not at every push.
  perform pgbell.scope_condition(recipient_type, recipient_id, scope);
  perform pg_advisory_xact_lock(hashtextextended('pgbell device ' || address, 0));
  perform pg_advisory_xact_lock(hashtextextended(concat_ws(' ', 'pgbell devices', recipient_type, recipient_id), 0));
  -- The list of channels is the index's own condition.
  delete from pgbell.routes r
  where r.channel in ('webpush', 'fcm') and r.channel = channel and r.address = address
    and (r.notifiable_type, r.notifiable_id) <> (recipient_type, recipient_id);
  insert into pgbell.routes as r (notifiable_type, notifiable_id, channel, address, options, scope, registered_at)
  values (recipient_type, recipient_id, channel, address, options, scope, clock_timestamp())
  on conflict on constraint routes_pkey do update
  set options = r.options || excluded.options, scope = excluded.scope, registered_at = excluded.registered_at,
    disabled_at = null, disabled_reason = null;
  delete from pgbell.routes r
  where r.notifiable_id = recipient_id and r.notifiable_type = recipient_type and (r.channel, r.address) in (
    select own.channel, own.address from pgbell.routes own
    where own.notifiable_id = recipient_id and own.notifiable_type = recipient_type and own.registered_at is not null
      and own.scope is not distinct from scope
    order by own.disabled_at is not null, own.registered_at desc offset max_devices
  );
end $$;
