-- The facts that load reads about deliveries and their rows. src/delivery/queue/facts.ts describes them.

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
    select from pgbell.rules r where r.type = rule.type and r.channel in (rule.channel, '*') and r.tenant in (rule.tenant, '*')
      and to_jsonb(r) ->> setting is not null
  ) then rule.type else '*' end
$$;

-- Whether a row's mark counts for its delivery. A repeat for a muted inbox leaves the old marks, which say nothing of the news. It is inlined.
create or replace function pgbell.has_mark(delivery pgbell.deliveries, marked_at text) returns boolean
language sql stable as $$
  select case when marked_at is null then false when marked_at::timestamptz >= least(delivery.due_at, delivery.created_at) then true
    else delivery.notifiable_id is null
      or pgbell.wants(delivery.notifiable_id, delivery.type, 'inbox', delivery.notifiable_type, jsonb_build_object('tenant', delivery.tenant)) end
$$;

-- The facts of each of these deliveries' rows. `document` has the row with its hidden columns, where the hooks are to be asked.
create or replace function pgbell.read_rows_of(on_channel text, ids uuid[], max_bytes integer, present timestamptz)
returns table (id uuid, facts json, rendered text, document jsonb)
language plpgsql as $$
#variable_conflict use_column
begin
  return query
  with members as materialized (select * from pgbell.deliveries d where d.id = any (ids)),
  rules as materialized (
    select k.type, k.tenant, rule, case when rule.digest is not null then pgbell.rule_scope(rule, 'digest') end as digest_key,
      case when rule.cap is not null then json_build_object('key', pgbell.rule_scope(rule, 'cap'), 'limit', rule.cap, 'window', rule.cap_window) end as cap
    from (select distinct m.type, m.tenant from members m) k, pgbell.rule_of(k.type, on_channel, k.tenant) rule
  )
  select m.id, case when getdatabaseencoding() = 'UTF8' then to_json(f.*) else pgbell.printable(to_json(f.*)::text)::json end,
    case when f.problem is null then case when f."isMuted" then replace(s.rendered, (s.document -> 'deliver_at')::text, 'null') else s.rendered end end,
    -- Hooks are not asked about a row that cannot get as far as their step.
    case when coalesce(f.gone, f.problem) is null and not f."isHidden" and (m.notifiable_id is null
      or f."isWanted" and (m.digest_id is not null or m.routed_at is not null or m.due_at + (r.rule).delay <= present))
    then case when f."isMuted" then s.document || '{"deliver_at": null}' else s.document end end
  from members m
  join rules r on r.type = m.type and r.tenant is not distinct from m.tenant
  left join lateral (
    select * from pgbell.stored_row(m.notification_id, max_bytes) where m.payload is null
    union all
    select p.rendered, p.problem, case when p.problem is null then m.payload end, coalesce(m.tenant, m.payload ->> pgbell.tenant_column())
    from pgbell.render_payload(m.payload, max_bytes) p where m.payload is not null
    offset 0
  ) s on true
  cross join lateral (
    select (s.document ->> 'deliver_at')::timestamptz as deliver_at, nullif(s.document #> array['_delivery', on_channel], 'null') as options offset 0
  ) own
  cross join lateral (select coalesce(s.problem, case when own.options is not null then pgbell.transfer_problem(own.options, max_bytes) end) offset 0) unfit (problem)
  cross join pgbell.wish_of(r.rule, m.notifiable_type, m.notifiable_id) wish
  cross join lateral (
    select m.id, m.lease, m.failures, left(m.type, 2049) as type, s.tenant, unfit.problem,
      case when unfit.problem is null then nullif(s.document ->> 'type', m.type) end as "newType",
      case
        when s.document is null and s.problem is null then 'deleted'
        when m.payload is null and s.problem is null and (s.document ->> 'notifiable_id', s.document ->> 'notifiable_type')
          is distinct from (m.notifiable_id, m.notifiable_type) then 'reassigned'
        when (s.document ->> 'expires_at')::timestamptz <= present then 'expired'
        when m.payload ->> '@batch_id@' is not null
          and not exists (select from pgbell.batches b where b.id = (m.payload ->> '@batch_id@')::bigint offset 0) then 'retracted'
      end as gone,
      pgbell.scheduled_for(own.deliver_at, present) is not null as "isHidden", pgbell.is_muted_row(own.deliver_at) as "isMuted",
      s.document -> 'via' = 'null' and m.fallback_of is null as "isByDefault",
      pgbell.has_mark(m, s.document ->> 'read_at') as "isRead",
      pgbell.has_mark(m, s.document ->> 'seen_at') or pgbell.has_mark(m, s.document ->> 'archived_at') as "isSeen",
      wish.wanted as "isWanted", wish.chosen as "isChosen", wish.digest as "digestChoice", case when unfit.problem is null then own.options end as options,
      pgbell.to_ms(m.due_at + (r.rule).delay) as "delayEnd", pgbell.to_ms(m.due_at + (r.rule).delay + (r.rule).digest) as "digestEnd",
      (r.rule).by_default as "sentByDefault", (r.rule).locked as "isLocked", (r.rule).skip_if as "skipIf", (r.rule).quiet_hours as "keepsQuietHours",
      (r.rule).fallback is not null as "hasFallback", r.digest_key as "digestKey", r.cap
    offset 0
  ) f;
end $$;

-- A row of notifications, as `rendered` for a message and as `document` for the hooks. It is inlined.
create or replace function pgbell.stored_row(row_id uuid, max_bytes integer)
returns table (rendered text, problem text, document jsonb, tenant text)
language sql stable as $$
  select (s.printed).rendered, (s.printed).problem, case
      when (s.printed).problem is not null then pgbell.parse_json((s.printed).rendered)
      -- There, only the rendered row has its data as JSON and its times with a zone.
      when @adopted@ then pgbell.parse_json(to_json(s.stored)::text) || pgbell.parse_json((s.printed).rendered)
      -- This spares a large row being printed again and parsed. Only a json column can hold what jsonb refuses.
      when pg_typeof((s.stored).data) = 'jsonb'::regtype and pgbell.has_plain_columns(@notifications_name@::regclass, 'jsonb') then to_jsonb(s.stored)
      else pgbell.parse_json(to_json(s.stored)::text)
    end, s.tenant
  from (
    select pgbell.render_within(n.*, $2) as printed, (n.*)::@notifications@ as stored, pgbell.tenant_of(n.*) as tenant from @notifications@ n where n.id = $1 offset 0
  ) s
$$;

-- The facts of these deliveries themselves.
create or replace function pgbell.read_facts_of(on_channel text, ids uuid[], max_bytes integer, present timestamptz)
returns table (id uuid, facts json)
language plpgsql as $$
#variable_conflict use_column
declare
  max_routes constant integer := 200;
begin
  return query
  select d.id, case
    when getdatabaseencoding() <> 'UTF8' and not pgbell.is_printable(whole.facts::text) then '{"problem": "unprintable"}'
    when octet_length(whole.facts::text) > 2 * max_bytes then '{"problem": "too_large"}' else whole.facts end
  from pgbell.deliveries d
  cross join lateral (
    select (select r from pgbell.recipients r where r.notifiable_id = d.notifiable_id and r.notifiable_type = d.notifiable_type) as stored,
      case when d.digest_key is null then array[d.id] else pgbell.digest_rows(coalesce(d.sibling_of, d.id)) end as row_ids,
      -- A digest that is looked at again a little late still keeps the time that has just passed.
      case when exists (select from pgbell.preferences p where p.notifiable_id = d.notifiable_id and p.digest in ('daily', 'weekly') offset 0) then case
        when d.digest_key is null then d.due_at + (pgbell.rule_of(d.type, on_channel, d.tenant)).delay else present - interval '10 minutes'
      end end as digests_after
    offset 0
  ) p
  cross join lateral (
    select to_json(f.*) as facts from (
      select d.attempts, d.failures, d.address, d.tenant, d.digest_key as "digestKey", cardinality(p.row_ids) as "rowCount",
        d.routed_at is not null as "isRouted", d.sibling_of is not null as "isSibling", pgbell.to_ms(d.silent_since) as "silentSince",
        d.history -> -1 ->> 'outcome' as "lastOutcome", pgbell.to_ms((d.history -> -1 ->> 'at')::timestamptz) as "lastAttemptAt",
        case when d.notifiable_id is not null then json_build_object('type', d.notifiable_type, 'id', d.notifiable_id) end as recipient,
        case when (p.stored).notifiable_id is not null
          then json_build_object('name', (p.stored).name, 'data', (p.stored).data, 'timezone', (p.stored).timezone)::text end as profile,
        (p.stored).locale, case when (p.stored).quiet_from is not null then pgbell.to_ms(pgbell.quiet_until(p.stored, present)) end as "quietUntil",
        case when p.digests_after is not null then pgbell.next_digest_times(p.stored, p.digests_after) end as "nextDigests",
        case when (p.stored).timezone is null and (p.digests_after is not null or (p.stored).quiet_from is not null)
          then json_build_object('digestsAfter', pgbell.to_ms(p.digests_after)) end as zoneless,
        array(
          select pgbell.route_for_node(r.address, r.options, max_bytes) || case
            when r.disabled_at is not null then '{"isDisabled": true}'
            when r.scope <> 'null' then jsonb_build_object('mayGet', pgbell.within_wall(r.notifiable_type, r.notifiable_id, r.scope, p.row_ids))
            else '{}' end
          from (
            select r.notifiable_type, r.notifiable_id, r.address, r.options, r.disabled_at, r.scope from pgbell.routes r
            where r.notifiable_id = d.notifiable_id and r.notifiable_type = d.notifiable_type and r.channel || '' = on_channel and r.tenant in (d.tenant, '*')
            order by r.disabled_at is not null, r.address limit max_routes
          ) r
        ) as routes,
        case when d.routed_at is not null then array(
          select o.address from pgbell.deliveries o where (o.id = d.sibling_of or o.sibling_of = coalesce(d.sibling_of, d.id)) and o.id <> d.id
        ) end as "siblingAddresses"
    ) f
    offset 0
  ) whole
  where d.id = any (ids);
end $$;

-- The deliveries that a digest holds, oldest first, as far as one message can.
create or replace function pgbell.digest_rows(digest uuid) returns uuid[]
language plpgsql stable as $$
begin
  return array(select d.id from pgbell.deliveries d where d.digest_id = digest order by d.due_at, d.id limit 500);
end $$;
