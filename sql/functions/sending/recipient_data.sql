-- All that is stored about one recipient, to be exported or forgotten.

-- What a recipient goes by in presence channels: a user by the bare id, and any other type as `type:id`.
create or replace function pgbell.member_ids(recipient_type text, ids text[]) returns text[]
language sql immutable as $$
  select array(select recipient_type || ':' || unnest(ids))
    || case when lower(recipient_type) in ('user', E'app\\user', E'app\\models\\user') then ids end
$$;

-- A row of one of pgbell's tables, without what may hold the app's secrets or other people's data: options, copies of
-- notifications with their hidden columns, providers' answers, and any address that is a URL or a token.
create or replace function pgbell.without_secrets(stored jsonb) returns jsonb
language sql immutable as $$
  select coalesce(jsonb_object_agg(key, case
    when key = 'address' and value #>> '{}' !~ '^([^/:]+@[^/:]+|[#@]?[-+() [:alnum:]_.]{1,24})$' then '"(withheld)"' else value
  end), '{}')
  from jsonb_each(stored)
  where key <> all ('{options,payload,draft,history,detail,error,digest_key,cap_key,written_hashes}')
$$;

-- The mailboxes and numbers at which a recipient is or was reached. What deliver() sent there is theirs too.
create or replace function pgbell.personal_addresses(recipient_type text, ids text[]) returns table (channel text, address text)
language plpgsql stable set search_path = @user_search_path@ as $$
declare
  channels constant text[] := '{mail,sms,whatsapp}';
begin
  return query
    select a.channel, pgbell.bare_address(a.channel, a.address) from (
      select r.channel, r.address from pgbell.routes r where r.notifiable_id = any (ids) and r.notifiable_type = recipient_type
      union select d.channel, d.address from pgbell.deliveries d where d.notifiable_id = any (ids) and d.notifiable_type = recipient_type
    ) a
    where a.channel = any (channels);
  begin
    return query
      select c.name, pgbell.bare_address(c.name, hooked.address) from unnest(channels) c (name), pgbell.route_for(ids[2], c.name, recipient_type,
        jsonb_build_object('notifiable_id', ids[2], 'notifiable_type', recipient_type, 'data', '{}'::jsonb)) hooked;
  exception when others then
    -- A hook that needs a real notification, or a user who is deleted already, must not stop the rest.
  end;
end $$;

-- Each table that names a recipient, with a condition on its alias `r`: $1 is the spellings of the id, and $2 the
-- notifiable_type. A table comes before those through which its rows are found. Any table of the schema pgbell that has
-- a notifiable_id is found by itself, but for the log, whose readers rely on its being whole. With the option
-- `tenant`, only what belongs to that tenant is listed.
create or replace function pgbell.recipient_tables(options jsonb) returns table (name text, relation text, condition text)
language plpgsql stable as $$
declare
  tenant constant text := case when options ->> 'tenant' <> '*' then quote_literal(pgbell.to_tenant(options ->> 'tenant')) end;
  is_theirs constant text := 'r.notifiable_id = any ($1) and r.notifiable_type = $2';
  is_their_notification constant text :=
    concat('r.notifiable_id = pgbell.to_id($1[1]) and r.notifiable_type::text = $2', ' and pgbell.tenant_of(r.*) = ' || tenant);
  their_notifications constant text := format('(select r.id from %s r where %s)', @notifications_name@, is_their_notification);
  their_addresses constant text := '(select * from pgbell.personal_addresses($2, $1))';
  is_sent_to_them constant text :=
    format('(%s or r.notifiable_id is null and (r.channel, pgbell.bare_address(r.channel, r.address)) in %s)', is_theirs, their_addresses);
  is_member constant text := ' = any (pgbell.member_ids($2, $1))';
begin
  -- A slip such as {"tenant_id": 7} must not pass for "all tenants".
  if tenant is null and options not in ('{}', 'null') then
    perform pgbell.fail(400, 'options_invalid', format('The options %s name no single tenant.', left(options::text, 100)),
      'Write {"tenant": "7"}, or leave the options out to cover all.');
  end if;
  return query
  select t.name, case t.name when 'notifications' then @notifications_name@ else format('pgbell.%I', t.name) end, t.condition from (
    values (1, 'stuck_rows', 'r.id in ' || their_notifications), (1, 'snoozes', 'r.id in ' || their_notifications), (2, 'notifications', is_their_notification)
    union all
    select * from (values
      (1, 'deliveries', format('%s and (r.tenant = %s or r.notification_id in %s)', is_sent_to_them, tenant, their_notifications)),
      (3, 'preferences', is_theirs || ' and r.tenant = ' || tenant),
      (3, 'watch_rows', is_theirs || ' and r.tenant = ' || tenant),
      (3, 'routes', format('%1$s and (r.tenant = %2$s or pgbell.tenants_in(r.scope -> ''wall'') = array[%2$s])', is_theirs, tenant))
    ) of_tenant where tenant is not null
    union all
    select * from (
      values
        (1, 'pauses', format('(r.channel, r.address) in (select r.channel, r.address from pgbell.routes r where %1$s
          union all select r.channel, r.address from pgbell.deliveries r where %1$s)', is_theirs)),
        (1, 'blocks', format('(r.channel, r.address) in %1$s or (r.channel, r.alias) in %1$s', their_addresses)),
        (1, 'channel_members', 'r.user_id' || is_member),
        (1, 'channel_seats', 'r.user_id' || is_member),
        (1, 'presence_changes', 'r.user_id' || is_member),
        (1, 'channel_webhooks', $sql$pgbell.parse_json(r.event) ->> 'user_id'$sql$ || is_member),
        (3, 'deliveries', is_sent_to_them)
      union all
      -- Deleting from the others may leave a signal.
      select case c.relname when 'delivery_signals' then 4 else 3 end, c.relname::text, is_theirs
      from pg_catalog.pg_class c join pg_catalog.pg_attribute a on a.attrelid = c.oid and a.attname = 'notifiable_id'
      where c.relnamespace = 'pgbell'::regnamespace and c.relkind = 'r' and c.relname not in ('events', 'deliveries')
    ) of_all where tenant is null
  ) t (place, name, condition)
  order by t.place, t.name;
end $$;

-- The id as it was given, and as the table of notifications spells it.
create or replace function pgbell.spellings_of(recipient_type text, recipient_id text) returns text[]
language plpgsql stable as $$
begin
  if recipient_id is null or recipient_type is null then
    perform pgbell.fail(400, 'column_missing', 'The recipient is null.', 'Pass a notifiable_id, and no null as its notifiable_type.');
  end if;
  return array[recipient_id, coalesce(pgbell.to_id(recipient_id)::text, recipient_id)];
end $$;

create or replace function pgbell.export_recipient(
  notifiable_id anycompatible, notifiable_type text default 'user', options jsonb default '{}'
) returns jsonb
language plpgsql stable security definer
set search_path = pg_catalog, pg_temp set timezone = @time_zone@ set row_security = off set jit = off as $$
declare
  ids constant text[] := pgbell.spellings_of(notifiable_type, notifiable_id::text);
  exported jsonb := jsonb_build_object('notifiable_type', notifiable_type, 'notifiable_id', ids[2]);
  source record;
  found_rows jsonb;
begin
  for source in select * from pgbell.recipient_tables(options) loop
    execute format('select jsonb_agg(%s) from %s r where %s',
      case source.name
        when 'notifications' then $row$pgbell.parse_json(pgbell.render(r.*)) || case when pgbell.is_muted_row(r.deliver_at)
          then jsonb_build_object('deliver_at', pgbell.scheduled_for(r.deliver_at, now())) else '{}' end$row$
        else 'pgbell.without_secrets(pgbell.parse_json(to_json(r.*)::text))'
      end,
      source.relation, source.condition
    ) into found_rows using ids, notifiable_type;
    exported := exported || jsonb_build_object(source.name, coalesce(found_rows, '[]'));
  end loop;
  return exported;
end $$;

comment on function pgbell.export_recipient(anycompatible, text, jsonb) is
  'All that is stored about one recipient, as a list of rows for each table. It leaves out hidden columns and credentials.';

create or replace function pgbell.forget_recipient(
  notifiable_id anycompatible, notifiable_type text default 'user', options jsonb default '{}'
) returns bigint
language plpgsql security definer set search_path = @user_search_path@ set row_security = off set jit = off as $$
#variable_conflict use_variable
declare
  ids constant text[] := pgbell.spellings_of(notifiable_type, notifiable_id::text);
  source record;
  deleted bigint;
  total bigint := 0;
begin
  perform pgbell.lock_in_order(array(
    select n.id from @notifications@ n where n.notifiable_id = pgbell.to_id(ids[1]) and n.notifiable_type::text = notifiable_type
  ));
  -- The others in a presence channel must hear that the member has left.
  if options ->> 'tenant' is null and exists (select from pgbell.channel_seats s where s.user_id = any (pgbell.member_ids(notifiable_type, ids))) then
    perform pgbell.lock_memberships();
    perform pgbell.set_memberships(s.lease_id, s.channel, jsonb_build_array(jsonb_build_object('userId', s.user_id, 'sockets', 0)), '{}')
    from pgbell.channel_seats s where s.user_id = any (pgbell.member_ids(notifiable_type, ids));
  end if;
  -- A mailbox that has complained must get no mail, whoever it belongs to next.
  for source in select * from pgbell.recipient_tables(options) t where t.name <> 'blocks' loop
    -- A worker that held one of these rows may have added another meanwhile, as for a second address.
    for pass in 1 .. 3 loop
      execute format('delete from %s r where %s', source.relation, source.condition) using ids, notifiable_type;
      get diagnostics deleted = row_count;
      total := total + deleted;
      exit when deleted = 0;
    end loop;
  end loop;
  return total;
end $$;

comment on function pgbell.forget_recipient(anycompatible, text, jsonb) is
  'Deletes all that is stored about one recipient, unsent deliveries included. Answers how many rows it deleted.';
