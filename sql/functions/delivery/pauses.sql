-- One pause for all nodes: nothing goes to an account or an address before `until`. After that a single delivery, the
-- probe, is let through, and its outcome ends the pause or renews it. Where a channel has several providers, an
-- account's pause has that provider's name as its `address`.
--
-- The deliveries behind a pause are taken out of the way of claims. Upkeep calls back a few when it is time for a
-- probe, and all of them when the pause has ended.

create or replace function pgbell.address_hash(address text) returns text
language sql stable as $$
  select coalesce(encode(sha256(convert_to(address, getdatabaseencoding())), 'hex'), '')
$$;

-- What `deliveries.paused_by` holds.
create or replace function pgbell.pause_key(pause pgbell.pauses) returns text
language sql immutable as $$
  select pause.channel || ' ' || pause.scope || ' ' || left(pause.address_hash, 32)
$$;

-- A message that the account has never refused may probe it sooner. So messages that a provider keeps refusing, as if
-- the account were at fault, cannot hold up those that it would take.
create or replace function pgbell.probe_time(pause pgbell.pauses, is_untried boolean) returns timestamptz
language sql immutable as $$
  select least(pause.until, case when is_untried then pause.untried_until end)
$$;

-- A probe whose node has died stops counting when its lease runs out.
create or replace function pgbell.is_probing(pause pgbell.pauses) returns boolean
language plpgsql as $$
begin
  return exists (select from pgbell.deliveries d where d.id = pause.probe_id and d.state || '' = 'sending');
end $$;

-- Within the hour it is looked at again in any case, as its row or its address may have changed.
create or replace function pgbell.wait_behind(pause pgbell.pauses, delivery_id uuid) returns void
language plpgsql as $$
begin
  update pgbell.deliveries d
  set state = 'queued', reason = pause.reason, detail = pause.detail, paused_by = pgbell.pause_key(pause),
    run_at = greatest(pause.until, pgbell.clock() + interval '1 hour'),
    silent_since = case when pause.reason = 'address_silent' then coalesce(d.silent_since, pgbell.clock()) end
  where d.id = delivery_id;
end $$;

-- The pauses that have a delivery waiting and no probe under way, and when each may be probed.
create or replace function pgbell.awaited_probes() returns table (key text, probe_at timestamptz)
language sql as $$
  select pgbell.pause_key(p), pgbell.probe_time(p, first.handed_back = 0) from pgbell.pauses p, lateral (
    select d.handed_back from pgbell.deliveries d where d.paused_by = pgbell.pause_key(p) and d.state = 'queued' order by d.handed_back limit 1
  ) first
  where not pgbell.is_probing(p)
$$;

-- Makes deliveries that wait behind a pause due: the least refused first, and of those the newest.
create or replace function pgbell.call_back(key text, max_rows integer, has_ended boolean) returns integer
language plpgsql as $$
declare
  called integer;
begin
  update pgbell.deliveries d
  set run_at = pgbell.clock(), paused_by = null, silent_since = case when not has_ended then d.silent_since end
  where d.id = any (array(
    select q.id from pgbell.deliveries q where q.paused_by = key and q.state = 'queued'
    order by q.handed_back, q.id desc limit max_rows for no key update skip locked
  ));
  get diagnostics called = row_count;
  return called;
end $$;

-- Starts or renews the pause of an address or a provider, or of the channel if `address` is null. `asked` is the
-- provider's wait. Without one it lasts 1 s, doubled by each probe that fails: other attempts were under way when it
-- began, and bring no news.
create or replace function pgbell.start_pause(on_channel text, address text, reason text, detail text, asked interval, delivery_id uuid)
returns void
language plpgsql security definer set search_path = pg_catalog, pg_temp set lock_timeout = '700ms' as $$
#variable_conflict use_variable
declare
  present constant timestamptz := pgbell.clock();
  scope constant text := case reason when 'account_paused' then 'account' else 'address' end;
  -- Nobody has asked for a rest at a silent address, and a probe that hangs is a rest of its own.
  longest_seconds constant integer := case reason when 'address_silent' then 30 else 300 end;
  pause pgbell.pauses;
begin
  insert into pgbell.pauses as p (channel, scope, address_hash, address, reason, since, until, failures)
  values (on_channel, scope, pgbell.address_hash(address), address, reason, present, present, 1)
  on conflict on constraint pauses_pkey do update set failures = p.failures + coalesce(p.probe_id = delivery_id, false)::integer
  returning * into pause;
  -- Any answer ends a silence, but nothing may cut short the wait that a provider asked for.
  if not (pause.reason = 'address_paused' and pause.until > present) then
    pause.reason := reason;
    pause.detail := detail;
  end if;
  pause.wait_was_asked := asked is not null or (pause.wait_was_asked and pause.until > present);
  update pgbell.pauses p
  set reason = pause.reason, detail = pause.detail, wait_was_asked = pause.wait_was_asked, probe_id = nullif(p.probe_id, delivery_id),
    until = greatest(p.until, present + coalesce(asked, make_interval(secs => least(2 ^ (least(p.failures, 20) - 1), longest_seconds)))),
    untried_until = case when scope = 'account' and not pause.wait_was_asked then present + make_interval(secs => 1 + p.failures / 30) end
  where (p.channel, p.scope, p.address_hash) = (pause.channel, pause.scope, pause.address_hash) returning * into pause;
  if scope = 'account' then
    perform pgbell.wait_behind(pause, delivery_id);
  end if;
end $$;

-- The trigger on pauses. However one ends, the deliveries behind it are called back.
create or replace function pgbell.signal_resumed() returns trigger
language plpgsql security definer set search_path = pg_catalog, pg_temp as $$
begin
  insert into pgbell.delivery_signals (kind, subject) values ('resumed', pgbell.pause_key(old));
  perform pgbell.wake_workers();
  return null;
end $$;

create or replace function pgbell.resume_deliveries(channel text, options jsonb default '{}') returns integer
language plpgsql security definer set search_path = pg_catalog, pg_temp set plan_cache_mode = force_custom_plan as $$
#variable_conflict use_variable
declare
  present constant timestamptz := pgbell.clock();
  scopes constant text[] := case coalesce(options, '{}')
    when '{}' then '{account,address}' when '{"scope": "account"}' then '{account}' when '{"scope": "address"}' then '{address}'
  end;
  resumed integer;
begin
  if scopes is null then
    perform pgbell.fail(400, 'options_invalid', format('The options %s are not known.', left(options::text, 100)),
      'The one option is {"scope": "account"} or {"scope": "address"}.');
  end if;
  delete from pgbell.pauses p where p.channel = channel and p.scope = any (scopes);
  update pgbell.deliveries d set run_at = present, paused_by = null, silent_since = null where d.id = any (array(
    select q.id from pgbell.deliveries q
    where q.state = 'queued' and q.channel = channel and q.run_at > present and split_part(q.reason, '_', 1) = any (scopes)
    for no key update skip locked
  ));
  get diagnostics resumed = row_count;
  perform pgbell.wake_workers();
  return resumed;
end $$;

comment on function pgbell.resume_deliveries(text, jsonb) is
  'Ends the pauses of a side channel, and makes due what they had put off. Answers how many deliveries that was.';

comment on table pgbell.pauses is 'Accounts and addresses to which no node sends for now. pgbell.resume_deliveries ends their pauses.';
comment on column pgbell.pauses.channel is 'The side channel.';
comment on column pgbell.pauses.scope is 'account: the whole channel, or one of its providers. address: one address. rate: the pace of a configured rate, which is no fault.';
comment on column pgbell.pauses.address is 'The address, which may be a credential. For an account, its provider if the channel has several.';
comment on column pgbell.pauses.reason is 'account_paused, address_paused, address_silent, address_busy or rate.';
comment on column pgbell.pauses.detail is 'The cause in a sentence, without secrets.';
comment on column pgbell.pauses.since is 'When the pause began.';
comment on column pgbell.pauses.until is 'When one delivery is let through to probe. The pause stands until that succeeds.';
