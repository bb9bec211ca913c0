-- notify() writes its row with statements whose plans are kept. `store_draft` builds and plans its SQL on each call, which
-- suits many rows, but costs several times the INSERT of one.

-- What those statements must know of the table, or null if they cannot write it. It is declared IMMUTABLE to be answered
-- once per plan; a plan that names the table as a regclass is made anew when the table, its indexes or its keys change.
--   defaults    the columns whose default is a constant; `now` lists those where it is the time
--   needed      the columns with any other default, or a tenant that a trigger fills, which the call must then give
--   plain       the user's columns whose values need no check
--   keyed       whether a foreign key may refuse the recipient
--   writable    the list of columns to insert, if the table generates others
create or replace function pgbell.facts_for_notify(relation regclass, tenant_column text) returns jsonb
language plpgsql immutable as $$
declare
  standard constant text[] := '{id,notifiable_type,notifiable_id,type,data,read_at,seen_at,clicked_at,archived_at,deliver_at,surfaced_at,expires_at,dedupe_key,@batch_id@,via,created_at,updated_at}';
  facts jsonb := '{"defaults": {}, "now": [], "needed": [], "plain": []}';
  keys record;
  generated record;
  c record;
  value jsonb;
begin
  select count(*), bool_or(k.condeferrable) as any_deferrable into keys
  from pg_constraint k join pg_attribute a on a.attrelid = k.conrelid and a.attnum = any (k.conkey)
  where k.conrelid = relation and k.contype = 'f' and (a.attname = 'notifiable_id' or a.attgenerated <> '');
  -- A row variable cannot leave a column of a NOT NULL domain empty.
  select count(*), bool_or((pgbell.base_type(a.atttypid, -1)).forbids_null) as any_required into generated
  from pg_attribute a where a.attrelid = relation and (a.attgenerated <> '' or a.attidentity = 'a') and not a.attisdropped;
  if keys.any_deferrable or generated.any_required or not pgbell.has_dedupe_index()
    or tenant_column not in (select w.name from pgbell.writable_columns() w) then
    return null;
  end if;
  for c in select * from pgbell.writable_columns() loop
    if c.name <> all (standard) and not c.needs_zone then
      facts := jsonb_insert(facts, '{plain,0}', to_jsonb(c.name));
    end if;
    if c.name = tenant_column and pgbell.has_tenant_trigger() then
      facts := jsonb_insert(facts, '{needed,0}', to_jsonb(c.name));
    elsif c.fallback in ('now()', 'CURRENT_TIMESTAMP') then
      facts := jsonb_insert(facts, '{now,0}', to_jsonb(c.name));
    elsif c.fallback ~ '^(''([^'']|'''')*''(::[][:alnum:]_ ."()[]+)?|[0-9.]+|true|false)$' and c.read_as !~ '^json' or c.name = 'data' then
      execute format('select to_jsonb((%s)::%s)', case c.name when 'data' then 'null' else c.fallback end, c.read_as) into value;
      facts := jsonb_set(facts, array['defaults', c.name], coalesce(value, 'null'));
    elsif c.fallback <> 'null' and not (c.name = 'id' and (c.fallback = 'gen_random_uuid()' or strpos(c.fallback, '4096000.0') > 0)) then
      facts := jsonb_insert(facts, '{needed,0}', to_jsonb(c.name));
    end if;
  end loop;
  return facts || jsonb_build_object('keyed', keys.count > 0,
    'writable', case when generated.count > 0 then pgbell.quote_names(array(select w.name from pgbell.writable_columns() w)) end);
end $$;

-- Inserts a row of notifications or, by its dedupe_key, repeats one as `store_draft` does. It answers null, and has
-- changed nothing, for a repeat that would change one of the user's own `columns`: a kept plan cannot name those.
-- Nor can it leave out a generated column, so such a table gets a plain INSERT of `writable`, and null for any repeat.
create or replace function pgbell.write_row(given anyelement, columns jsonb, chosen jsonb, writable text) returns uuid
language plpgsql as $$
#variable_conflict use_variable
declare
  is_quiet constant boolean := chosen -> 'quiet' = 'true';
  row_id uuid;
begin
  if writable is not null then
    execute format('insert into %1$s (%2$s) select %2$s from (select ($1).*) given on conflict (dedupe_key, notifiable_id, notifiable_type) do nothing returning id',
      @notifications_name@, writable) into row_id using given;
    return row_id;
  elsif given.dedupe_key is null then
    insert into @notifications@ as n values (given.*) returning n.id into row_id;
    return row_id;
  end if;
  insert into @notifications@ as n values (given.*)
  on conflict (dedupe_key, notifiable_id, notifiable_type) do update
  set type = excluded.type, updated_at = now(),
    data = pgbell.repeated_data(@data@::jsonb, (select @data@::jsonb from (select excluded.data) n), greatest(n.read_at, n.archived_at), chosen),
    via = coalesce(excluded.via, n.via), @batch_id@ = coalesce(excluded.@batch_id@, n.@batch_id@),
    expires_at = case when n.expires_at > now() then n.expires_at end,
    surfaced_at = case when is_quiet then n.surfaced_at else greatest(clock_timestamp(), @listed_at@ + interval '1 microsecond') end,
    read_at = case when is_quiet then n.read_at end, seen_at = case when is_quiet then n.seen_at end,
    clicked_at = case when is_quiet then n.clicked_at end, archived_at = case when is_quiet then n.archived_at end,
    deliver_at = case when is_quiet then n.deliver_at end
  where columns = '{}' or record_image_eq(jsonb_populate_record(n.*, columns), n.*)
  returning n.id into row_id;
  return row_id;
end $$;

create or replace function pgbell.notify(
  notifiable_id anycompatible, type text, data jsonb default '{}', dedupe_key text default null,
  notifiable_type text default 'user', via text[] default null, batch_id bigint default null,
  columns jsonb default '{}', options jsonb default '{}'
) returns uuid
language plpgsql security definer
set search_path = @user_search_path@ set timezone = @time_zone@ set row_security = off as $$
#variable_conflict use_variable
declare
  facts constant jsonb := pgbell.facts_for_notify(@notifications_name@::regclass, pgbell.tenant_column());
  recipient_id constant text := pgbell.to_id(notifiable_id::text);
  draft jsonb;
  given @notifications@;
  is_wanted boolean := true;
  row_id uuid;
begin
  if columns -> 'pgbell_tenant' is not null then
    columns := pgbell.name_tenant_column(columns);
  end if;
  -- Whatever might be refused, or is muted, goes the other way.
  if jsonb_typeof(columns) = 'object' and jsonb_typeof(data) = 'object' and not options ? 'except'
    and pgbell.are_plain_columns(columns, facts) and length(recipient_id) between 1 and 255 and length(notifiable_type) between 1 and 255
    and length(type) between 1 and 255 and coalesce(length(dedupe_key) between 1 and 255, true)
    and (via is null or via::text ~ '^[{][[:alnum:]_,.-]*[}]$' and via::text !~ 'NULL' and cardinality(via) <= 100) then
    draft := facts -> 'defaults' || jsonb_strip_nulls(jsonb_build_object('via', via, '@batch_id@', batch_id, 'dedupe_key', dedupe_key))
      || columns || jsonb_build_object(
        'id', pgbell.time_ordered_id(), 'notifiable_type', notifiable_type, 'notifiable_id', recipient_id, 'type', type,
        'data', case when options = '{}' then data else pgbell.data_to_send(data, dedupe_key, options, null) end
      );
    for place in 0 .. jsonb_array_length(facts -> 'now') - 1 loop
      draft := jsonb_build_object(facts -> 'now' ->> place, now()) || draft;
    end loop;
    given := jsonb_populate_record(given, draft);
    if pgbell.tenant_column() is not null and dedupe_key is not null then
      given.dedupe_key := pgbell.key_to_store(dedupe_key, pgbell.tenant_of(given), notifiable_type, given.notifiable_id);
    end if;
    perform from pgbell.preferences p where p.notifiable_id = recipient_id and p.channel in ('inbox', '*') and not p.enabled
    union all
    select from pgbell.rules r where r.channel in ('inbox', '*') and not r.enabled limit 1;
    if found then
      is_wanted := pgbell.wants(recipient_id, type, 'inbox', notifiable_type, jsonb_build_object('tenant', pgbell.tenant_of(given)));
    end if;
    if is_wanted and facts -> 'keyed' = 'false' then
      row_id := pgbell.write_row(given, columns, options, facts ->> 'writable');
    elsif is_wanted then
      begin
        row_id := pgbell.write_row(given, columns, options, facts ->> 'writable');
      exception when foreign_key_violation then
        -- The other way skips the recipient, or raises this again.
      end;
    end if;
  end if;
  if row_id is null then
    draft := pgbell.draft_of(type, data, dedupe_key, via, batch_id, columns, '{}');
    perform pgbell.check_rows(array[jsonb_build_object('notifiable_id', notifiable_id::text, 'notifiable_type', notifiable_type)], '{notifiable_id,notifiable_type}');
    row_id := (pgbell.send_to_each(draft, array[notifiable_type], array[coalesce(recipient_id, notifiable_id::text)], options)).id;
  end if;
  return row_id;
end $$;

comment on function pgbell.notify(anycompatible, text, jsonb, text, text, text[], bigint, jsonb, jsonb) is
  'Sends one notification. Answers the row''s id, or null if the recipient has muted the inbox for this type or a foreign key refuses them.';

-- Whether `columns` names only plain columns, with no null, and all that are needed.
create or replace function pgbell.are_plain_columns(columns jsonb, facts jsonb) returns boolean
language sql immutable as $$
  select (facts -> 'plain') @> jsonb_path_query_array(columns, 'strict $.keyvalue().key', silent => true)
    and not columns @? 'strict $.* ? (@ == null)'
    and jsonb_path_query_array(columns, 'strict $.keyvalue().key', silent => true) @> (facts -> 'needed')
$$;

-- The default of notifications.id.
create or replace function pgbell.time_ordered_id() returns uuid
language sql as $$
  select (overlay(lpad(to_hex((extract(epoch from clock_timestamp()) * 4096000)::bigint), 15, '0') placing '7' from 13 for 0)
    || substr(gen_random_uuid()::text, 20))::uuid
$$;
