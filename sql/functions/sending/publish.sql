-- The recipients whom this foreign key accepts, found by writes that are rolled back. A key sees the rows that grants and
-- policies hide from pgbell's owner.
create or replace function pgbell.recipients_accepted_by(foreign_key pg_constraint, draft jsonb, recipients jsonb[]) returns jsonb[]
language plpgsql as $$
declare
  half constant integer := cardinality(recipients) / 2;
  violated text;
begin
  execute format('set constraints %s.%I immediate', foreign_key.connamespace::regnamespace, foreign_key.conname);
  perform pgbell.store_draft(draft, recipients, 'quiet');
  raise sqlstate 'PB000';
exception when sqlstate 'PB000' or integrity_constraint_violation then
  get stacked diagnostics violated = constraint_name;
  if violated <> foreign_key.conname then
    return recipients;
  elsif half = 0 then
    return null;
  end if;
  return pgbell.recipients_accepted_by(foreign_key, draft, recipients[:half])
    || pgbell.recipients_accepted_by(foreign_key, draft, recipients[half + 1:]);
end $$;

-- The recipients for whom no foreign key on notifiable_id, or on a column generated from it, would refuse this draft.
-- They are locked as the key would lock them, so a user who is being deleted just now is passed over too.
create or replace function pgbell.existing_recipients(draft jsonb, recipients jsonb[]) returns jsonb[]
language plpgsql set search_path = @user_search_path@ set timezone = @time_zone@ as $$
declare
  foreign_key record;
begin
  for foreign_key in
    select k.oid, format('%s %s', case when t.relkind <> 'p' then 'only' end, k.confrelid::regclass) as referred,
      case when has_any_column_privilege(k.confrelid, 'update') then 'for key share' end as locking,
      string_agg(format('%s as %I', coalesce(pg_get_expr(d.adbin, d.adrelid), quote_ident(own.attname)), own.attname), ', ') as own_columns,
      array_agg(own.attname::text) as names, string_agg(format('t.%I is null', own.attname), ' or ') as is_exempt,
      string_agg(format('r.%I = t.%I', other.attname, own.attname), ' and ') as matches
    from pg_constraint k
    join pg_class t on t.oid = k.confrelid
    cross join unnest(k.conkey, k.confkey) pair (own, other)
    join pg_attribute own on own.attrelid = k.conrelid and own.attnum = pair.own
    join pg_attribute other on other.attrelid = k.confrelid and other.attnum = pair.other
    left join pg_attrdef d on d.adrelid = own.attrelid and d.adnum = own.attnum and own.attgenerated <> ''
    where k.conrelid = @notifications_name@::regclass and k.contype = 'f' and k.conparentid = 0
    group by k.oid, k.confrelid, t.relkind
    having bool_or(own.attname = 'notifiable_id' or pg_get_expr(d.adbin, d.adrelid) like '%notifiable_id%')
  loop
    begin
      execute format(
        'select array_agg(u.recipient order by u.place)
        from (select pgbell_position, %s from (%s) typed) t
        join unnest($1) with ordinality u (recipient, place) on u.place = t.pgbell_position
        where %s or exists (select from %s r where %s %s)',
        foreign_key.own_columns, pgbell.typed_rows_sql(array(select jsonb_object_keys(draft || recipients[1]) except select 'dedupe_key') || foreign_key.names),
        foreign_key.is_exempt, foreign_key.referred, foreign_key.matches, foreign_key.locking
      ) into recipients using recipients, draft;
    exception when insufficient_privilege or undefined_column or undefined_function then
      recipients := pgbell.recipients_accepted_by((select k from pg_constraint k where k.oid = foreign_key.oid), draft, recipients);
    end;
    exit when recipients is null;
  end loop;
  return recipients;
end $$;

-- Sends to many in one statement. `kinds` and `ids` pair up, and each id is spelled as `to_id` gives it. The ids in the option
-- `except` are of the type `except_kind`. `id` is that of a row that it wrote.
create or replace function pgbell.send_to_each(
  draft jsonb, kinds text[], ids text[], options jsonb, except_kind text default null, topic text default null, out written bigint, out id uuid
)
language plpgsql set search_path = @user_search_path@ set timezone = @time_zone@ set jit = off as $$
#variable_conflict use_variable
declare
  on_repeat constant text := case when options -> 'quiet' = 'true' then 'quiet' else 'loud' end;
  tenant text;
  rule pgbell.rules;
  listening jsonb[];
  muted jsonb[];
begin
  perform pgbell.check_rows(array[draft], '{type}');
  if pgbell.has_tenant_trigger() and not draft ? pgbell.tenant_column() and ids <> '{}' then
    select sum(w.written), min(w.id::text) into written, id from (
      select r -> pgbell.tenant_column(), array_agg(r ->> 'notifiable_type'), array_agg(r ->> 'notifiable_id')
      from unnest(pgbell.with_triggered_tenants(draft, array(
        select jsonb_build_object('notifiable_id', given.id, 'notifiable_type', given.kind) from unnest(ids, kinds) given (id, kind)
      ))) r group by 1 order by 1
    ) part (tenant, kinds, ids),
    pgbell.send_to_each(draft || jsonb_build_object(pgbell.tenant_column(), part.tenant), part.kinds, part.ids, options, except_kind, topic) w;
    return;
  end if;
  options := coalesce(options, '{}');
  draft := jsonb_set(draft, '{data}', pgbell.data_to_send(draft -> 'data', draft ->> 'dedupe_key', options, topic));
  tenant := pgbell.tenant_of_draft(draft);
  rule := pgbell.rule_of(draft ->> 'type', 'inbox', tenant);
  select array_agg(f.recipient) filter (where f.wanted), array_agg(f.recipient) filter (where not f.wanted)
  into listening, muted
  from (
    select jsonb_build_object('notifiable_id', s.id, 'notifiable_type', s.kind) as recipient, wish.wanted
    from (
      select given.id, given.kind from unnest(ids, kinds) given (id, kind)
      except select pgbell.to_id(left_out)::text, coalesce(except_kind, kinds[1]) from jsonb_array_elements_text(options -> 'except') left_out
    ) s
    cross join pgbell.wish_of(rule, s.kind, s.id) wish
    -- Two calls with one dedupe_key lock their rows in the same order, and so cannot deadlock.
    order by s.id collate "C", s.kind collate "C"
  ) f;
  -- A muted row is gone once its mail is sent, so a quiet call would find none: each tick of a progress bar would be a mail.
  muted := case when muted is not null and on_repeat = 'loud' then pgbell.existing_recipients(draft, muted) end;
  if muted is not null then
    perform pgbell.write_muted(draft, muted, tenant, options);
  end if;
  listening := case when listening is not null then pgbell.existing_recipients(draft, listening) end;
  written := 0;
  if listening is not null then
    select w.written, w.id into written, id from pgbell.store_draft(draft, listening, on_repeat, options) w;
  end if;
end $$;

create or replace function pgbell.notify_many(
  notifiable_ids anycompatiblearray, type text, data jsonb default '{}', dedupe_key text default null,
  notifiable_type text default 'user', via text[] default null, batch_id bigint default null,
  columns jsonb default '{}', options jsonb default '{}'
) returns bigint
language plpgsql security definer set search_path = pg_catalog, pg_temp set row_security = off set jit = off as $$
#variable_conflict use_variable
declare
  draft constant jsonb := pgbell.draft_of(type, data, dedupe_key, via, batch_id, columns, '{id}');
  ids text[];
  unfit text;
begin
  perform pgbell.check_rows(array[jsonb_build_object('notifiable_type', notifiable_type)], '{notifiable_type}');
  select coalesce(array_agg(l.id), '{}'), min(quote_nullable(left(l.given, 64))) filter (where (length(l.id) between 1 and 255) is not true)
  into ids, unfit
  from (select g.given, pgbell.to_id(g.given)::text as id from unnest(notifiable_ids::text[]) g (given) offset 0) l;
  if unfit is not null then
    perform pgbell.fail(400, 'value_invalid', format('The list holds %s, which cannot be a notifiable_id.', unfit),
      'Give ids of the type @id_type@, of 1 to 255 characters. Nothing was sent.');
  end if;
  return (pgbell.send_to_each(draft, array_fill(notifiable_type, array[cardinality(ids)]), ids, options)).written;
end $$;

comment on function pgbell.notify_many(anycompatiblearray, text, jsonb, text, text, text[], bigint, jsonb, jsonb) is
  'notify() for each id of a list, in one statement. Answers how many rows it wrote.';

create or replace function pgbell.publish(
  topic text, type text, data jsonb default '{}', dedupe_key text default null,
  actor anycompatible default null::text, actor_type text default 'user',
  via text[] default null, batch_id bigint default null, columns jsonb default '{}', options jsonb default '{}'
) returns bigint
language plpgsql security definer set search_path = pg_catalog, pg_temp set row_security = off set jit = off as $$
#variable_conflict use_variable
declare
  draft constant jsonb := pgbell.draft_of(type, data, dedupe_key, via, batch_id, columns, '{id}');
  actor_id constant text := pgbell.to_id(actor::text);
  kinds text[];
  ids text[];
begin
  if topic is null then
    perform pgbell.fail(400, 'topic_missing', 'The topic is null.', 'Pass a topic of pgbell.subscriptions.');
  end if;
  select array_agg(s.kind), array_agg(s.id) into kinds, ids
  from (
    select pgbell.to_id(s.notifiable_id)::text as id, s.notifiable_type as kind
    from pgbell.subscriptions s where s.topic = topic and not s.muted offset 0
  ) s
  where s.id is not null and (s.id, s.kind) is distinct from (actor_id, actor_type);
  return (pgbell.send_to_each(draft, kinds, ids, options, actor_type, topic)).written;
end $$;

comment on function pgbell.publish(text, text, jsonb, text, anycompatible, text, text[], bigint, jsonb, jsonb) is
  'notify() for every follower of a topic but the actor and those who have muted it. Answers how many rows it wrote.';
