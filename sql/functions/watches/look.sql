-- A look compares the view, or some keys and recipients of it, with pgbell.watch_rows, and notes the difference there.
-- It writes no notification, so it holds no lock that the app could wait for, however slow the view is.

-- A key as an index can hold it. In SQL_ASCII, `left` counts bytes, and may cut a character in two.
create or replace function pgbell.short_key(key text) returns text
language sql stable as $$
  select case when octet_length(key) <= 200 then key
    else pgbell.printable(left(key, 100)) || encode(sha256(convert_to(key, getdatabaseencoding())), 'hex') end
$$;

-- An id as the table spells it. One that is too long stays so, to be refused when it is written.
create or replace function pgbell.watched_recipient(id text) returns text
language sql immutable as $$
  select left(case when '@id_type@' = 'uuid' then lower(id) else id end, 256)
$$;

-- Finds the view's rows that have these changed values. It answers a condition on the alias v, and the values as the
-- view spells them. They are compared in the column's own type, so that indexes serve. Null if one of them is not of
-- that type.
create or replace function pgbell.watch_filter(
  view_name text, column_name name, changed text[], out condition text, out spellings text[]
)
language plpgsql as $$
declare
  type_name text;
  is_scalar boolean;
begin
  select format_type(t.oid, -1), t.typcategory in ('B', 'D', 'E', 'I', 'N', 'S', 'T') or t.oid = 'uuid'::regtype
  into type_name, is_scalar
  from pg_attribute a cross join pgbell.base_type(a.atttypid, a.atttypmod) base join pg_type t on t.oid = base.type_id
  where a.attrelid = view_name::regclass and a.attname = column_name;
  if is_scalar then
    execute format('select array(select unnest($1::%s[])::text)', type_name) into spellings using changed;
    condition := format('v.%I = any (%L::%s[])', column_name, changed, type_name);
  else
    spellings := changed;
    condition := format('v.%I::text = any (%L::text[])', column_name, changed);
  end if;
exception when data_exception then
  condition := null;
end $$;

-- SQL for the columns that a row v of the view gives its notification, as jsonb.
create or replace function pgbell.watch_draft_sql(view_name text) returns text
language sql stable as $$
  select format('(select to_jsonb(pgbell_draft.*) from (select %s) pgbell_draft)', string_agg(format(case
    when a.attname = 'data' and a.atttypid <> 'jsonb'::regtype and t.typcategory <> 'C' then 'pgbell.parse_data(v.%1$I::text) as %1$I'
    when a.attname = 'via' and t.typcategory = 'S' then 'v.%1$I::text[] as %1$I'
    when c.needs_zone and a.atttypid in ('timestamp'::regtype, 'date'::regtype) then 'v.%1$I::timestamptz as %1$I'
    else 'v.%1$I'
  end, a.attname), ', '))
  from pg_attribute a join pg_type t on t.oid = a.atttypid join pgbell.writable_columns() c on c.name = a.attname
  where a.attrelid = view_name::regclass and a.attname not in ('key', 'notifiable_id', 'notifiable_type', 'type', 'dedupe_key')
$$;

-- SQL for the tenant of a row v of the view, or `*`.
create or replace function pgbell.watch_tenant_sql(view_name text, tenant_column text) returns text
language sql stable as $$
  select case when exists (select from pg_attribute a where a.attrelid = view_name::regclass and a.attname = tenant_column)
    then format('coalesce(left(v.%I::text, 256), ''*'') collate "default"', tenant_column) else '''*''::text' end
$$;

-- A watch that is older than the tenant column learns its rows' tenants, so that it does not take them for new ones.
create or replace function pgbell.give_watched_rows_tenants(watch pgbell.watch_definitions, tenant_column text) returns void
language plpgsql set search_path = @user_search_path@ set timezone = 'UTC' set row_security = off set datestyle = 'ISO, MDY' as $$
begin
  perform pgbell.use_view_settings(watch);
  if to_regclass(watch.view_name) is not null then
    execute format($sql$
      update pgbell.watch_rows r set tenant = v.tenant from (
        select pgbell.short_key(v.key::text) collate "default", pgbell.watched_recipient(v.notifiable_id::text) collate "default", min(%s) from %s v group by 1, 2
      ) v (key, id, tenant)
      where r.type = $1 and r.tenant = '*' and v.tenant <> '*' and r.key = v.key and r.notifiable_id = v.id$sql$,
      pgbell.watch_tenant_sql(watch.view_name, tenant_column), watch.view_name
    ) using watch.type;
  end if;
end $$;

-- The draft as text. It raises at once for one whose numbers would take the look's whole time to print.
create or replace function pgbell.print_large_draft(draft jsonb) returns text
language plpgsql stable as $$
begin
  if pgbell.numbers_exceed(draft, pgbell.max_item_bytes()) then
    raise program_limit_exceeded using message = 'the numbers in one of its rows print as more than 16 MiB';
  end if;
  return draft::text;
end $$;

-- Sets the watch's time zone and search path. The caller must declare both with SET, so that they end when it returns.
create or replace function pgbell.use_view_settings(watch pgbell.watch_definitions) returns void
language sql as $$
  select set_config('timezone', watch.time_zone, true),
    set_config('search_path', format('pg_catalog, %I, %s', (parse_ident(watch.view_name))[1], current_setting('search_path')), true)
$$;

-- Looks at these keys and recipients or, if `keys` is null, at the whole view. With `preexisting`, unknown rows are
-- noted as not to be sent, unless a trigger has reported a change of them.
--
-- The view runs under the same settings whoever calls, since keys and hashes are made of its values' texts. Where
-- row-level security would hide rows, and so retract their notifications, it fails instead.
create or replace function pgbell.look_at_view(
  watch pgbell.watch_definitions, keys text[], recipients text[], preexisting boolean default false
) returns void
language plpgsql set search_path = @user_search_path@ set timezone = 'UTC' set row_security = off set jit = off
set datestyle = 'ISO, MDY' set intervalstyle = postgres set bytea_output = hex set extra_float_digits = 1 as $$
declare
  by_key record;
  by_recipient record;
  rows_sql text;
  known_condition text := 'true';
  known_keys text[];
  known_recipients text[];
begin
  perform pgbell.check_watch_view(watch.view_name);
  perform pgbell.use_view_settings(watch);
  rows_sql := format(
    'select v.key::text, v.notifiable_id::text, %s, %s, %s from %s v where v.key::text is not null and v.notifiable_id is not null',
    case when exists (select from pg_attribute a where a.attrelid = watch.view_name::regclass and a.attname = 'notifiable_type')
      then 'v.notifiable_type::text' else 'null::text' end,
    pgbell.watch_tenant_sql(watch.view_name, pgbell.tenant_column()), pgbell.watch_draft_sql(watch.view_name), watch.view_name
  );
  if keys is not null then
    by_key := pgbell.watch_filter(watch.view_name, 'key', keys);
    by_recipient := pgbell.watch_filter(watch.view_name, 'notifiable_id', recipients);
    if by_key.condition is not null and by_recipient.condition is not null then
      -- Two reads, since one with an OR across tables could use no index.
      rows_sql := concat_ws(' union all ',
        rows_sql || ' and ' || case when keys <> '{}' then by_key.condition else 'false' end,
        case when recipients <> '{}' then rows_sql || ' and ' || by_recipient.condition end);
      known_keys := array(select pgbell.short_key(k) from unnest(by_key.spellings) k);
      known_recipients := array(select pgbell.watched_recipient(id) from unnest(by_recipient.spellings) id);
      known_condition := '(r.key = any ($2) or r.notifiable_id = any ($3))';
    end if;
  end if;

  -- A full join is never a nested loop, whatever the statistics say.
  execute format($sql$
    with present as (
      select distinct on (1, 2, 3, 4) pgbell.short_key(v.key) collate "default" as key,
        pgbell.watched_recipient(v.id) collate "default" as notifiable_id,
        left(coalesce(v.kind, 'user'), 256) collate "default" as notifiable_type, v.tenant,
        hashtextextended(case when pg_column_size(v.draft) <= 2048 then v.draft::text else pgbell.print_large_draft(v.draft) end, 0) as hash,
        v.draft
      from (%s offset 0) v (key, id, kind, tenant, draft) order by 1, 2, 3, 4, 5
    ), difference as (
      select key, notifiable_id, notifiable_type, tenant, present.hash, present.draft, known.key is null as is_unknown
      from present full join (select * from pgbell.watch_rows r where r.type = $1 and %s) known
        using (key, notifiable_id, notifiable_type, tenant)
      where present.hash is distinct from known.hash
    )
    insert into pgbell.watch_rows as r (type, key, notifiable_id, notifiable_type, tenant, hash, state, draft, changed_at, notification_id) %s$sql$,
    rows_sql, known_condition,
    case when preexisting then $sql$
      select $1, key, notifiable_id, notifiable_type, tenant, hash, 'preexisting', null, null, null from difference
      where is_unknown and not exists (select from pgbell.watch_changes c where c.type = $1 and c.keys is null)
        and not exists (select from pgbell.watch_changes c, unnest(c.keys) k where c.type = $1 and pgbell.short_key(k) = key)
        and not exists (
          select from pgbell.watch_changes c, unnest(c.recipients) v (id) where c.type = $1 and pgbell.watched_recipient(v.id) = notifiable_id
        )$sql$
    else $sql$
      select $1, key, notifiable_id, notifiable_type, tenant, hash, 'new', draft, now(), gen_random_uuid() from difference
      on conflict on constraint watch_rows_pkey do update
      set hash = excluded.hash, draft = excluded.draft, changed_at = excluded.changed_at, failures = 0, retry_at = null, error = null
      where r.hash is distinct from excluded.hash$sql$
    end
  ) using watch.type, known_keys, known_recipients;
end $$;
