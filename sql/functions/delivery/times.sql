-- Times on a recipient's wall clock.

-- When the recipient's quiet hours end, if `at` lies in them.
create or replace function pgbell.quiet_until(recipient pgbell.recipients, at timestamptz) returns timestamptz
language sql stable as $$
  select (wall::date + (wall::time >= recipient.quiet_to)::integer + recipient.quiet_to) at time zone zone
  from pgbell.zone_of(recipient) zone, timezone(zone, at) wall
  where case when recipient.quiet_from < recipient.quiet_to
    then wall::time >= recipient.quiet_from and wall::time < recipient.quiet_to
    else wall::time >= recipient.quiet_from or wall::time < recipient.quiet_to
  end
$$;

-- The recipient's first time for a daily or weekly digest after `after`. Each day is reckoned on their wall clock, so a
-- change of the clocks neither shifts, skips nor repeats one. A time that the clocks skip comes as much later as they jump.
create or replace function pgbell.next_digest_time(recipient pgbell.recipients, choice text, after timestamptz)
returns timestamptz
language sql stable as $$
  select min(at) from pgbell.zone_of(recipient) zone, generate_series(-1, 8) days,
    lateral (select timezone(zone, after)::date + days) local (day),
    timezone(zone, day + coalesce(recipient.digest_at, '08:00')) at
  where at > after and (choice = 'daily' or extract(isodow from day) = coalesce(recipient.digest_day, 1))
$$;

-- `next_digest_time` for each choice, as a node counts time.
create or replace function pgbell.next_digest_times(recipient pgbell.recipients, after timestamptz) returns json
language sql stable as $$
  select json_object_agg(choice, pgbell.to_ms(pgbell.next_digest_time(recipient, choice, after))) from unnest('{daily,weekly}'::text[]) choice
$$;

-- The times that a load gives, for a recipient whose zone only the app's code knows. No row if it is no zone.
create or replace function pgbell.times_in_zone(recipient_type text, recipient_id text, zone text, at timestamptz, digests_after timestamptz)
returns table ("quietUntil" double precision, "nextDigests" json)
language plpgsql stable security definer set search_path = pg_catalog, pg_temp as $$
declare
  recipient pgbell.recipients;
begin
  select * into recipient from pgbell.recipients r where r.notifiable_id = recipient_id and r.notifiable_type = recipient_type;
  recipient.timezone := zone;
  return query select pgbell.to_ms(pgbell.quiet_until(recipient, at)), pgbell.next_digest_times(recipient, digests_after);
exception when data_exception then
  return;
end $$;
