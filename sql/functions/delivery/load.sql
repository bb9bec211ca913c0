-- Load: all that a node must know to decide on the deliveries that it has claimed. It changes nothing, and a fault of
-- one delivery is only another fact about it. src/delivery/queue/facts.ts describes the facts.

-- A delivery's row, as `rendered` for the message and as `document`, with its hidden columns, for the hooks.
-- Both are null if it is gone. `problem` is that of `render_within`.
create or replace function pgbell.read_message_row(
  delivery pgbell.deliveries, max_bytes integer, out rendered text, out document jsonb, out problem text
)
language plpgsql as $$
#variable_conflict use_variable
begin
  if delivery.payload is null then
    select r.rendered, r.problem, case
        when r.problem is not null then pgbell.parse_json(r.rendered)
        -- This spares a large row being printed again and parsed. Only a json column can hold what jsonb refuses.
        when pg_typeof(n.data) = 'jsonb'::regtype and pgbell.has_plain_columns(@notifications_name@::regclass, 'jsonb') then to_jsonb(n.*)
        else pgbell.parse_json(to_json(n.*)::text)
      end
    into rendered, problem, document
    from @notifications@ n, pgbell.render_within(n.*, max_bytes) r where n.id = delivery.notification_id;
    if not found or problem is not null then
      return;
    elsif @adopted@ then
      -- There, only the rendered row has its data as JSON and its times with a zone.
      document := document || pgbell.parse_json(rendered);
    end if;
  elsif pg_column_size(array[delivery.payload]) > 5 * max_bytes or pgbell.numbers_exceed(delivery.payload, max_bytes) then
    problem := 'too_large';
    return;
  else
    document := delivery.payload;
    rendered := document - array(select key from jsonb_object_keys(document) key where pgbell.is_hidden_column(key));
  end if;
  problem := case when octet_length(rendered) > max_bytes then 'too_large'
    when document is null or (getdatabaseencoding() <> 'UTF8' and not pgbell.is_printable(rendered)) then 'unprintable' end;
exception when data_exception or program_limit_exceeded or statement_too_complex then
  problem := 'unprintable';
end $$;

-- Why an address with its options, or a template, cannot be handed to a node: too_large or unprintable. Null if it can.
create or replace function pgbell.transfer_problem(value jsonb, max_bytes integer) returns text
language plpgsql stable as $$
declare
  max_values constant integer := 100000;
begin
  if pg_column_size(value) > max_bytes or pgbell.numbers_exceed(value, max_bytes)
    or (pg_column_size(value) > max_values and jsonb_array_length(jsonb_path_query_array(value, 'strict $.**.type()')) > max_values) then
    return 'too_large';
  end if;
  return case when not pgbell.is_printable(value::text) then 'unprintable' end;
exception when data_exception or program_limit_exceeded or statement_too_complex then
  return 'too_large';
end $$;

-- A template as a node gets it. One that cannot be handed over has a `fault` instead, which fails only its own messages.
create or replace function pgbell.template_for_node(template pgbell.templates) returns jsonb
language sql stable as $$
  select case when problem is null then to_jsonb(template) else jsonb_build_object(
    'type', template.type, 'channel', template.channel, 'locale', pgbell.printable(template.locale), 'subject', null, 'body', null, 'options', null,
    'fault', case problem when 'too_large' then 'it is larger than 2 MiB' else 'it has bytes that have no form in UTF-8' end
  ) end
  from pgbell.transfer_problem(to_jsonb(template), 2 * 1024 * 1024) problem
$$;

-- An address as a node gets it. One that cannot be handed over has a `problem` in place of its options.
create or replace function pgbell.route_for_node(address text, options jsonb, max_bytes integer) returns jsonb
language plpgsql stable as $$
declare
  route constant jsonb := jsonb_build_object('address', address, 'options', case jsonb_typeof(options) when 'object' then options else '{}' end);
  problem text;
begin
  if route -> 'options' <> '{}' or octet_length(address) > 2048 or getdatabaseencoding() <> 'UTF8' then
    problem := pgbell.transfer_problem(route, max_bytes);
  end if;
  return case when problem is null then route
    else jsonb_build_object('address', pgbell.printable(left(address, 2048)), 'options', '{}'::jsonb, 'problem', problem) end;
end $$;

-- Those of these deliveries whose rows a device with this wall may get.
create or replace function pgbell.within_wall(recipient_type text, recipient_id text, wall jsonb, delivery_ids uuid[]) returns uuid[]
language plpgsql as $$
declare
  inside uuid[];
begin
  execute format($query$
    select array(select pgbell_delivery.id from pgbell.deliveries pgbell_delivery where pgbell_delivery.id = any ($1) and case
      when pgbell_delivery.payload is null then (select %1$s from %2$s n where n.id = pgbell_delivery.notification_id)
      else (select %1$s from jsonb_populate_record(null::%2$s, pgbell_delivery.payload) n)
    end)$query$, pgbell.scope_condition(recipient_type, recipient_id, wall), @notifications_name@
  ) into inside using delivery_ids;
  return inside;
end $$;

-- A digest or a cap that is set for the type `*` takes in all types without one of their own.
create or replace function pgbell.rule_scope(rule pgbell.rules, setting text) returns text
language sql stable as $$
  select case when exists (
    select from pgbell.rules r where r.type = rule.type and r.channel in (rule.channel, '*') and to_jsonb(r) ->> setting is not null
  ) then rule.type else '*' end
$$;

-- For each delivery, an entry for its row or for each row of its digest, and then one for the delivery itself. A last
-- entry, without an id, holds what the batch shares. `document` is set where the hooks are to be asked.
-- After 250 ms it leaves out the remaining deliveries.
create or replace function pgbell.read_deliveries(on_channel text, ids uuid[], max_bytes integer, max_age interval)
returns table (id uuid, facts json, rendered text, document jsonb)
language plpgsql set lock_timeout = '100ms' set enable_seqscan = off set jit = off set plan_cache_mode = force_generic_plan as $$
#variable_conflict use_variable
declare
  max_digest_rows constant integer := 500;
  max_digest_bytes constant integer := least(max_bytes, 4 * 1024 * 1024);
  max_addresses constant integer := 100;
  present constant timestamptz := pgbell.clock();
  deadline constant timestamptz := clock_timestamp() + interval '250 ms';
  types text[] := '{}';
  rules pgbell.rules[] := '{}';
  claimed record;
  delivery pgbell.deliveries;
  members pgbell.deliveries[];
  member pgbell.deliveries;
  rule pgbell.rules;
  stored record;
  row_facts record;
  own_options jsonb;
  loaded uuid[];
  bytes bigint;
  has_own_digest boolean;
  digests_after timestamptz;
begin
  -- A wait for a whole table, as during the app's migration, is no delivery's fault, and must cost none an attempt.
  lock table @notifications@, pgbell.rules, pgbell.preferences, pgbell.routes, pgbell.templates in access share mode;
  for claimed in
    select one.* from unnest(ids) given (id), lateral (
      select d as delivery, (
        select r from pgbell.recipients r where r.notifiable_id = d.notifiable_id and r.notifiable_type = d.notifiable_type
      ) as recipient
      from pgbell.deliveries d where d.id = given.id offset 0
    ) one
  loop
    delivery := claimed.delivery;
    id := delivery.id;
    loaded := '{}';
    bytes := 0;
    has_own_digest := false;
    begin
      members := array[delivery];
      if delivery.digest_key is not null then
        members := array(
          select d from pgbell.deliveries d where d.digest_id = coalesce(delivery.sibling_of, delivery.id) order by d.due_at, d.id limit max_digest_rows
        );
      end if;
      foreach member in array members loop
        if member.type <> all (types) then
          rules := rules || pgbell.rule_for(member.type, on_channel);
          types := types || member.type;
        end if;
        rule := rules[array_position(types, member.type)];
        stored := pgbell.read_message_row(member, max_bytes);
        document := stored.document;
        rendered := case when stored.problem is null then stored.rendered end;
        bytes := bytes + coalesce(octet_length(rendered), 0);
        exit when bytes > max_digest_bytes and loaded <> '{}';
        own_options := nullif(document #> array['_delivery', on_channel], 'null');
        if own_options is not null then
          stored.problem := coalesce(stored.problem, pgbell.transfer_problem(own_options, max_bytes));
        end if;

        select member.id, member.lease, member.failures, left(member.type, 2049) as type,
          case
            when document is null and stored.problem is null then 'deleted'
            when member.payload is null and stored.problem is null and (document ->> 'notifiable_id', document ->> 'notifiable_type')
              is distinct from (member.notifiable_id, member.notifiable_type) then 'reassigned'
            when (document ->> 'expires_at')::timestamptz <= present then 'expired'
            when member.payload ->> '@batch_id@' is not null
              and not exists (select from pgbell.batches b where b.id = (member.payload ->> '@batch_id@')::bigint) then 'retracted'
          end as gone,
          stored.problem, pgbell.scheduled_for(deliver_at, present) is not null as "isHidden", pgbell.is_muted_row(deliver_at) as "isMuted",
          document -> 'via' = 'null' and member.fallback_of is null as "isByDefault",
          document ->> 'read_at' is not null as "isRead", coalesce(document ->> 'seen_at', document ->> 'archived_at') is not null as "isSeen",
          wish.wanted as "isWanted", wish.chosen as "isChosen", wish.digest as "digestChoice",
          case when stored.problem is null then own_options end as options,
          pgbell.to_ms(member.due_at + rule.delay) as "delayEnd", pgbell.to_ms(member.due_at + rule.delay + rule.digest) as "digestEnd",
          rule.by_default as "sentByDefault", rule.locked as "isLocked", rule.skip_if as "skipIf", rule.quiet_hours as "keepsQuietHours",
          rule.fallback is not null as "hasFallback",
          case when rule.digest is not null then pgbell.rule_scope(rule, 'digest') end as "digestKey",
          case when rule.cap is not null then json_build_object('key', pgbell.rule_scope(rule, 'cap'), 'limit', rule.cap, 'window', rule.cap_window) end as cap
        into row_facts
        from cast(document ->> 'deliver_at' as timestamptz) deliver_at, pgbell.wish_of(rule, member.notifiable_type, member.notifiable_id) wish;

        if row_facts."isMuted" then
          rendered := replace(rendered, (document -> 'deliver_at')::text, 'null');
          document := document || '{"deliver_at": null}';
        end if;
        -- Hooks are not asked about a row that cannot get as far as their step.
        if coalesce(row_facts.gone, row_facts.problem) is not null or row_facts."isHidden" or (member.notifiable_id is not null
          and (not row_facts."isWanted" or (member.id = id and member.routed_at is null and member.due_at + rule.delay > present))) then
          document := null;
        end if;
        facts := to_json(row_facts);
        if getdatabaseencoding() <> 'UTF8' then
          facts := pgbell.printable(facts::text);
        end if;
        loaded := loaded || member.id;
        has_own_digest := has_own_digest or row_facts."digestChoice" in ('daily', 'weekly');
        return next;
      end loop;

      -- A digest that is looked at again a little late still keeps the time that has just passed.
      digests_after := case when delivery.digest_key is null then delivery.due_at + rule.delay else present - interval '10 minutes' end;
      select to_json(f) into facts from (
        select delivery.attempts, delivery.failures, delivery.address, delivery.digest_key as "digestKey",
          delivery.routed_at is not null as "isRouted", delivery.sibling_of is not null as "isSibling",
          cardinality(loaded) < cardinality(members) as "isCutShort",
          delivery.history -> -1 ->> 'outcome' as "lastOutcome", pgbell.to_ms((delivery.history -> -1 ->> 'at')::timestamptz) as "lastAttemptAt",
          pgbell.to_ms(delivery.silent_since) as "silentSince",
          case when delivery.notifiable_id is not null then json_build_object('type', delivery.notifiable_type, 'id', delivery.notifiable_id) end as recipient,
          case when p.notifiable_id is not null then json_build_object('name', p.name, 'data', p.data, 'timezone', p.timezone)::text end as profile,
          p.locale, case when p.quiet_from is not null then pgbell.to_ms(pgbell.quiet_until(claimed.recipient, present)) end as "quietUntil",
          case when has_own_digest then pgbell.next_digest_times(claimed.recipient, digests_after) end as "nextDigests",
          case when p.timezone is null and (has_own_digest or p.quiet_from is not null)
            then json_build_object('digestsAfter', pgbell.to_ms(digests_after)) end as zoneless,
          array(
            select pgbell.route_for_node(r.address, r.options, max_bytes) || case
              when r.disabled_at is not null then '{"isDisabled": true}'
              when r.scope <> 'null' then jsonb_build_object('mayGet', pgbell.within_wall(r.notifiable_type, r.notifiable_id, r.scope, loaded))
              else '{}' end
            from (
              select * from pgbell.routes r
              where r.notifiable_id = delivery.notifiable_id and r.notifiable_type = delivery.notifiable_type and r.channel || '' = on_channel
              order by r.disabled_at is not null, r.address limit 2 * max_addresses
            ) r
          ) as routes,
          case when delivery.routed_at is not null then array(
            select d.address from pgbell.deliveries d
            where (d.id = delivery.sibling_of or d.sibling_of = coalesce(delivery.sibling_of, delivery.id)) and d.id <> delivery.id
          ) end as "siblingAddresses"
        from (select (claimed.recipient).*) p
      ) f;
      if getdatabaseencoding() <> 'UTF8' and not pgbell.is_printable(facts::text) then
        facts := '{"problem": "unprintable"}';
      elsif octet_length(facts::text) > 2 * max_bytes then
        facts := '{"problem": "too_large"}';
      end if;
    exception when others then
      facts := json_build_object('failures', delivery.failures, 'error', pgbell.printable(left(sqlerrm, 450)));
    end;
    rendered := null;
    document := null;
    return next;
    exit when clock_timestamp() > deadline;
  end loop;

  id := null;
  facts := json_build_object(
    'now', pgbell.to_ms(present),
    'oldestAllowed', pgbell.to_ms(coalesce((
      select c.served_since from pgbell.delivery_channels c where c.channel = on_channel and c.offered_at > present - max_age
    ), present) - max_age),
    'hasObstacles', exists (select from pgbell.pauses p where p.channel = on_channel and p.scope <> 'rate')
      or exists (select from pgbell.blocks b where b.channel = on_channel),
    'definedTypes', array(select d.type from pgbell.definitions d where d.type = any (types)),
    'templates', array(
      select pgbell.template_for_node(t) from pgbell.templates t
      where t.type = any (types || '{*,pgbell.layout}') and t.channel in (on_channel, '*', 'inbox') and pgbell.is_printable(t.type)
      order by t.type = '*', t.channel = '*', t.locale
    )
  );
  return next;
end $$;

-- What the user's hooks say about one row. A hook that the statement's timeout has cancelled is marked `isLate`.
create or replace function pgbell.ask_hooks(document jsonb, on_channel text, max_bytes integer) returns jsonb
language plpgsql as $$
declare
  max_addresses constant integer := 100;
  hook text := 'should_deliver';
begin
  if not pgbell.should_deliver(document, on_channel) then
    return '{"isDeclined": true}';
  end if;
  hook := 'route_for';
  return jsonb_build_object('routes', array(
    select pgbell.route_for_node(h.address, h.options, max_bytes)
    from pgbell.route_for(document ->> 'notifiable_id', on_channel, document ->> 'notifiable_type', document) h
    where h.address <> '' and document ->> 'notifiable_id' is not null limit max_addresses
  ));
exception when others or assert_failure or query_canceled then
  return jsonb_build_object('failed', hook, 'isLate', sqlstate = '57014', 'error', pgbell.printable(left(sqlerrm, 450)));
end $$;

-- `read_deliveries`, and then the hooks' answers. Once they have had `hook_time`, the remaining rows get none.
-- The caller sets a statement_timeout that is longer.
create or replace function pgbell.load_deliveries(on_channel text, ids uuid[], max_bytes integer, max_age interval, hook_time interval)
returns table (id uuid, facts json, rendered text, answers jsonb)
language plpgsql security definer set search_path = @user_search_path@ set timezone = @time_zone@ set row_security = off
set datestyle = 'ISO, MDY' set intervalstyle = postgres set jit = off as $$
#variable_conflict use_variable
declare
  entries record;
  document jsonb;
  deadline timestamptz;
begin
  -- Rolling the read back frees its tables. A hook that waits for the app could else deadlock with the app's migration.
  begin
    select array_agg(r.id) as ids, array_agg(r.facts) as facts, array_agg(r.rendered) as texts, array_agg(r.document) as documents
    into entries from pgbell.read_deliveries(on_channel, ids, max_bytes, max_age) r;
    raise sqlstate 'PB000';
  exception when sqlstate 'PB000' then
    deadline := clock_timestamp() + hook_time;
  end;
  for id, facts, rendered, document in select * from unnest(entries.ids, entries.facts, entries.texts, entries.documents) loop
    answers := case when document is not null and clock_timestamp() < deadline then pgbell.ask_hooks(document, on_channel, max_bytes) end;
    if answers -> 'isLate' = 'true' then
      deadline := '-infinity';
    end if;
    return next;
  end loop;
end $$;
