-- What nodes must agree on about a channel, just before they send: blocks, pauses and the rate.

-- Takes up to `wanted` sends from a channel's rate, and says when the next may follow.
-- A rate is a pause that every send renews. Sends are spaced evenly, but the whole allowance is spread over a minute
-- at most, and no two are much over a second apart: a daily quota should not hold a mail back while it is unspent.
-- Where that pace alone would exceed the rate, the sends of the last period are counted too.
create or replace function pgbell.take_from_rate(on_channel text, rate integer, seconds integer, wanted integer, out taken integer, out next_at timestamptz)
language plpgsql as $$
declare
  -- A node that comes this many seconds late may catch up. The spacing is wider by as much, so no period holds one too many.
  slack constant double precision := 0.05;
  spacing constant double precision := least((least(seconds, 60) + slack) / rate, 1 + slack);
  step constant integer := greatest(seconds / 60, 1);
  pause pgbell.pauses;
  present timestamptz;
  counted bigint;
  first_expiry bigint;
begin
  insert into pgbell.pauses as p (channel, scope, reason, until) values (on_channel, 'rate', 'rate', pgbell.clock())
  on conflict on constraint pauses_pkey do update set reason = p.reason returning * into pause;
  present := pgbell.clock();
  select coalesce(jsonb_object_agg(s.key, s.value), '{}'), coalesce(sum(s.value::bigint), 0), min(s.key::bigint) into pause.sent, counted, first_expiry
  from jsonb_each(pause.sent) s where s.key::bigint > date_part('epoch', present) and spacing * rate <= seconds;
  next_at := greatest(pause.until, case when counted >= rate then to_timestamp(first_expiry) end);
  taken := case when next_at > present then 0
    else least(wanted, rate - counted, 1 + floor(least(date_part('epoch', present - pause.until), slack) / spacing)) end;
  if taken > 0 then
    update pgbell.pauses p
    set until = greatest(p.until, present - make_interval(secs => slack)) + make_interval(secs => taken * spacing),
      detail = format('At most %s in %s.', rate, make_interval(secs => seconds)),
      sent = pause.sent || jsonb_build_object(expiry, taken + coalesce((pause.sent -> expiry)::bigint, 0))
    from cast((ceil((date_part('epoch', present) + seconds + 1) / step) * step)::bigint as text) expiry
    where (p.channel, p.scope) = (on_channel, 'rate') returning p.until into next_at;
  end if;
end $$;

-- Says which of these messages may start now. Each is {id, lease, address, provider, spellings, copies}, the last two being
-- the forms under which its address, and those of its copies, may be blocked. The answer has:
--   blocked    the spellings that are blocked
--   paused     the ids of those that now wait behind a pause; `wholeChannel` if that is the channel's own
--   allowed    how many of the rest, in their order, the rate lets go; `restMs` is the time until it lets the next
create or replace function pgbell.admit_deliveries(on_channel text, messages jsonb, rate integer, rate_seconds integer, free_slots integer)
returns json
language plpgsql security definer set search_path = pg_catalog, pg_temp set lock_timeout = '200ms'
set enable_seqscan = off set jit = off as $$
declare
  present constant timestamptz := pgbell.clock();
  blocked constant text[] := array(
    select b.address from pgbell.blocks b where b.channel = on_channel and b.address = any (array(
      select unnest(m.spellings || m.copies) from jsonb_to_recordset(messages) m (spellings text[], copies text[])
    ))
  );
  held record;
  paused uuid[] := '{}';
  whole_channel boolean := false;
  allowed integer;
  next_at timestamptz;
begin
  for held in
    select m.id, m.address, one.is_untried, met.pause
    from jsonb_to_recordset(messages) m (id uuid, lease integer, address text, provider text, spellings text[])
    cross join lateral (
      select 'account', '' union select 'account', pgbell.address_hash(m.provider) union select 'address', pgbell.address_hash(m.address)
    ) key (scope, hash)
    -- With this lock, a pause cannot end before its new waiters are committed, so its end finds them all.
    cross join lateral (
      select p as pause from pgbell.pauses p where (p.channel, p.scope, p.address_hash) = (on_channel, key.scope, key.hash) for key share
    ) met
    cross join lateral (
      select d.handed_back = 0 as is_untried from pgbell.deliveries d where d.id = m.id and d.lease = m.lease and (met.pause).until is not null offset 0
    ) one
    where not m.spellings && blocked
  loop
    continue when held.id = any (paused);
    if pgbell.probe_time(held.pause, held.is_untried) <= present then
      update pgbell.pauses p set probe_id = held.id
      where (p.channel, p.scope, p.address_hash) = (on_channel, (held.pause).scope, (held.pause).address_hash)
        and pgbell.probe_time(p, held.is_untried) <= present and (p.probe_id = held.id or not pgbell.is_probing(p));
      continue when found;
    end if;
    update pgbell.deliveries d set attempts = d.attempts - 1, lease = d.lease + 1, address = held.address where d.id = held.id;
    perform pgbell.wait_behind(held.pause, held.id);
    paused := paused || held.id;
    whole_channel := whole_channel or (held.pause).address_hash = '';
  end loop;

  select count(*) into allowed from jsonb_to_recordset(messages) m (id uuid, spellings text[]) where m.id <> all (paused) and not m.spellings && blocked;
  if rate is not null and allowed > 0 then
    select * into allowed, next_at from pgbell.take_from_rate(on_channel, rate, rate_seconds, least(allowed, free_slots));
  end if;
  return json_build_object('blocked', blocked, 'paused', paused, 'wholeChannel', whole_channel, 'allowed', allowed,
    'restMs', coalesce(pgbell.to_ms(next_at) - pgbell.to_ms(pgbell.clock()), 0));
end $$;
