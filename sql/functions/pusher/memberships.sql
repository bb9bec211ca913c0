-- Who is in which channel. A membership is one user's sockets in one channel on one node, and a row of channel_seats.
-- Nodes report theirs in batches, as absolute counts, so a report can be repeated.
-- Reports are applied one at a time, under a lock that no writer takes: a member is added once even when two
-- nodes report it at the same moment, and the log has joins, leaves and member lists in the order in which they
-- happened.
-- `webhooks` always names the webhook events that are wanted, and `subscription_count` if clients are to get that.

create or replace function pgbell.lock_memberships() returns void
language sql as $$
  select pg_advisory_xact_lock(x'706762656c6c0500'::bigint)
$$;

create or replace function pgbell.announce_member(name text, member pgbell.channel_members, webhooks text[]) returns void
language plpgsql as $$
begin
  perform pgbell.emit_channel_message(
    json_build_object(
      'kind', name, 'channel', member.channel, 'userId', member.user_id, 'userInfo', member.user_info,
      'app', (select a.app_id from pgbell.pusher_app a)
    )::text
  );
  insert into pgbell.presence_changes (event, channel, user_id, user_info)
  values (case name when 'member_added' then 'join' else 'leave' end, member.channel, member.user_id, member.user_info);
  perform pgbell.queue_channel_webhook(webhooks, name, member.channel, member.user_id);
end $$;

-- `memberships` is [{userId, sockets, userInfo, memberLimit}, ...]. A newcomer who would exceed its `memberLimit` is not added;
-- the answer lists those.
create or replace function pgbell.set_memberships(lease uuid, name text, memberships jsonb, webhooks text[]) returns text[]
language plpgsql as $$
declare
  occupied boolean := exists (select from pgbell.channel_seats s where s.channel = name);
  refused text[] := '{}';
  membership record;
  member pgbell.channel_members;
begin
  for membership in
    select * from jsonb_to_recordset(memberships) s ("userId" text, sockets integer, "userInfo" jsonb, "memberLimit" integer)
    order by s.sockets > 0
  loop
    if membership.sockets = 0 then
      delete from pgbell.channel_seats s where s.channel = name and s.user_id = membership."userId" and s.lease_id = lease;
      delete from pgbell.channel_members m where m.channel = name and m.user_id = membership."userId"
        and not exists (select from pgbell.channel_seats s where s.channel = name and s.user_id = membership."userId")
      returning m.* into member;
      if found then
        perform pgbell.announce_member('member_removed', member, webhooks);
      end if;
      continue;
    end if;
    if not occupied then
      occupied := true;
      perform pgbell.queue_channel_webhook(webhooks, 'channel_occupied', name);
    end if;
    if membership."userId" <> '' and not exists (select from pgbell.channel_members m where m.channel = name and m.user_id = membership."userId") then
      if (select count(*) from pgbell.channel_members m where m.channel = name) >= membership."memberLimit" then
        refused := refused || membership."userId";
        continue;
      end if;
      insert into pgbell.channel_members as m (channel, user_id, user_info) values (name, membership."userId", membership."userInfo")
      returning m.* into member;
      perform pgbell.announce_member('member_added', member, webhooks);
    end if;
    insert into pgbell.channel_seats (channel, user_id, lease_id, sockets) values (name, membership."userId", lease, membership.sockets)
    on conflict on constraint channel_seats_pkey do update set sockets = excluded.sockets;
  end loop;
  if occupied and not exists (select from pgbell.channel_seats s where s.channel = name) then
    perform pgbell.queue_channel_webhook(webhooks, 'channel_vacated', name);
  end if;
  if 'subscription_count' = any (webhooks) and name !~ '^(presence-|#)' then
    perform pgbell.emit_channel_message(json_build_object(
      'kind', 'subscription_count', 'channel', name, 'app', (select a.app_id from pgbell.pusher_app a),
      'count', (select coalesce(sum(s.sockets), 0) from pgbell.channel_seats s where s.channel = name)
    )::text);
  end if;
  return refused;
end $$;

-- Renews a lease and applies a node's report, [{channel, memberships, wantsReceipt, wantsMembers}, ...]. False, and nothing is
-- done, if the lease has run out. A receipt goes through the log, on the node's own topic: its place there is the
-- moment from which the new subscribers get events.
create or replace function pgbell.report_memberships(
  lease uuid, is_new boolean, version bigint, duration interval, report jsonb, receipt_topic text, webhooks text[],
  app text, connections integer
) returns boolean
language plpgsql security definer set search_path = pg_catalog, pg_temp set enable_seqscan = off set jit = off as $$
#variable_conflict use_variable
declare
  entry record;
  refused text[];
  cached text;
begin
  perform pgbell.lock_memberships();
  if is_new then
    perform pgbell.claim_pusher_app(app);
    insert into pgbell.channel_leases (id, version, expires_at) values (lease, 0, 'infinity') on conflict do nothing;
  end if;
  update pgbell.channel_leases l set version = version, connections = connections, expires_at = clock_timestamp() + duration
  where l.id = lease and l.version < version and l.expires_at > clock_timestamp();
  if not found then
    return false;
  end if;
  for entry in
    select * from jsonb_to_recordset(report) r (channel text, memberships jsonb, "wantsReceipt" boolean, "wantsMembers" boolean)
  loop
    refused := pgbell.set_memberships(lease, entry.channel, entry.memberships, webhooks);
    continue when not (entry."wantsReceipt" or entry."wantsMembers");
    cached := null;
    if entry."wantsReceipt" and pgbell.is_cache_channel(entry.channel) then
      cached := pgbell.cached_message(entry.channel);
      if cached is null then
        perform pgbell.queue_channel_webhook(webhooks, 'cache_miss', entry.channel);
      end if;
    end if;
    perform pgbell.emit(receipt_topic, json_build_object(
      'channel', entry.channel, 'version', version, 'refused', refused, 'cached', cached,
      'members', case when entry."wantsMembers" then (
        select coalesce(json_agg(json_build_array(m.user_id, m.user_info) order by m.joined_at), '[]')
        from pgbell.channel_members m where m.channel = entry.channel
      ) end
    )::text);
  end loop;
  return true;
end $$;

-- Clears some memberships of the given lease or, without one, of any that has run out. Answers whether more may be left.
create or replace function pgbell.clear_memberships(given_up uuid, webhooks text[]) returns boolean
language plpgsql security definer set search_path = pg_catalog, pg_temp set enable_seqscan = off set jit = off as $$
declare
  lease uuid := coalesce(given_up, (select l.id from pgbell.channel_leases l where l.expires_at <= clock_timestamp() limit 1));
  entry record;
begin
  if lease is null then
    return false;
  end if;
  perform pgbell.lock_memberships();
  update pgbell.channel_leases l set expires_at = '-infinity'
  where l.id = lease and (given_up is not null or l.expires_at <= clock_timestamp());
  if not found then
    return given_up is null;
  end if;
  for entry in
    select s.channel, jsonb_agg(jsonb_build_object('userId', s.user_id, 'sockets', 0)) as memberships
    from (select * from pgbell.channel_seats s where s.lease_id = lease limit 500) s group by s.channel
  loop
    perform pgbell.set_memberships(lease, entry.channel, entry.memberships, webhooks);
  end loop;
  delete from pgbell.channel_leases l
  where l.id = lease and not exists (select from pgbell.channel_seats s where s.lease_id = lease);
  return not found or given_up is null;
end $$;

-- Tells the hook of the next joins and leaves, in order, on one node at a time. It runs apart from the reports, so a
-- slow or failing hook holds up no subscriber. One result per change: null, or the hook's error.
create or replace function pgbell.run_presence_hook() returns setof text
language plpgsql as $$
declare
  change pgbell.presence_changes;
begin
  if not pg_try_advisory_xact_lock(x'706762656c6c0501'::bigint) then
    return;
  end if;
  -- A deferred constraint must object where the error is caught, and not at commit.
  set constraints all immediate;
  for change in select * from pgbell.presence_changes c order by c.id limit 50 loop
    delete from pgbell.presence_changes c where c.id = change.id;
    begin
      perform pgbell.on_presence(change.event, change.channel, change.user_id, change.user_info);
      return next null;
    exception when others or assert_failure or query_canceled then
      return next sqlerrm;
    end;
    exit when clock_timestamp() > statement_timestamp() + interval '1 second';
  end loop;
end $$;
