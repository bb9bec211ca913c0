-- A scope cuts an inbox down to some of its rows. It is a JSON object with any of these keys, which is also how the
-- public functions take it in their `options`:
--   wall    filters that the caller's backend imposes; they may name hidden columns
--   scope   filters that the reader has chosen
--   muted   "hide" leaves out the types that the recipient does not want in the inbox

-- The condition for the rows whose type `wants` accepts in the inbox; null if it accepts all.
create or replace function pgbell.unmuted_condition(recipient_type text, given_id text) returns text
language plpgsql stable as $$
#variable_conflict use_variable
declare
  recipient_id constant text := coalesce(pgbell.to_id(given_id)::text, given_id);
  wants_others boolean;
  exceptions text[];
  for_all text;
begin
  if not exists (
    select from pgbell.preferences p
    where p.notifiable_id = recipient_id and p.notifiable_type = recipient_type and p.channel in ('inbox', '*') and not p.enabled
    union all select from pgbell.rules r where r.channel in ('inbox', '*') and not r.enabled
  ) then
    return null;
  end if;
  -- A type that no rule or preference names gets the answer for *.
  wants_others := pgbell.wants(recipient_id, '*', 'inbox', recipient_type);
  exceptions := array(
    select named.type from (
      select p.type from pgbell.preferences p
      where p.notifiable_id = recipient_id and p.notifiable_type = recipient_type and p.channel in ('inbox', '*') and p.tenant = '*'
      union select r.type from pgbell.rules r where r.channel in ('inbox', '*') and r.tenant = '*' and (r.enabled is not null or r.locked is not null)
    ) named
    where pgbell.wants(recipient_id, named.type, 'inbox', recipient_type) <> wants_others order by 1
  );
  for_all := case
    when cardinality(exceptions) > 0 then case when wants_others then 'not ' else '' end || pgbell.is_among('n.type::text', exceptions)
    when not wants_others then 'false'
  end;
  if pgbell.tenant_column() is null or not exists (
    select from pgbell.preferences p
    where p.notifiable_id = recipient_id and p.notifiable_type = recipient_type and p.channel in ('inbox', '*') and p.tenant <> '*'
    union all select from pgbell.rules r where r.channel in ('inbox', '*') and r.tenant <> '*'
  ) then
    return for_all;
  end if;
  -- Only the rows for which a tenant has a rule or a choice of its own are asked about one by one.
  return format($sql$case when exists (
      select from pgbell.preferences p
      where p.notifiable_id = %1$L and p.tenant = pgbell.tenant_of(n.*) and p.type in (n.type::text collate "default", '*') and p.channel in ('inbox', '*')
      union all
      select from pgbell.rules r where r.type in (n.type::text collate "default", '*') and r.channel in ('inbox', '*') and r.tenant = pgbell.tenant_of(n.*)
    ) then pgbell.wants(%1$L::text, n.type::text, 'inbox', %2$L, jsonb_build_object('tenant', pgbell.tenant_of(n.*))) else %3$s end$sql$,
    recipient_id, recipient_type, coalesce(for_all, 'true'));
end $$;

-- A scope as a condition on the alias n; exactly 'true' if it narrows nothing. It raises if the scope is invalid.
create or replace function pgbell.scope_condition(recipient_type text, recipient_id text, scope jsonb) returns text
language plpgsql stable security definer set search_path = pg_catalog, pg_temp as $$
begin
  if jsonb_typeof(scope) not in ('object', 'null') or scope -> 'muted' not in ('"hide"', '"show"') then
    perform pgbell.fail(400, 'scope_invalid', 'The options are not a JSON object, or their "muted" is neither "hide" nor "show".',
      'Write them as {"scope": {"column": "value"}, "muted": "hide"}.');
  end if;
  return coalesce(nullif(concat_ws(' and ',
    case when scope ? 'wall' then pgbell.compile_filters(scope -> 'wall', 'wall') end,
    case when scope ? 'scope' then pgbell.compile_filters(scope -> 'scope', 'scope') end,
    case when scope ->> 'muted' = 'hide' then pgbell.unmuted_condition(recipient_type, recipient_id) end
  ), ''), 'true');
end $$;

-- The query that answers true if the recipient ($1, $2) has the row $3 and it meets the condition.
create or replace function pgbell.row_query(condition text) returns text
language sql stable as $$
  -- IS TRUE keeps this a lookup by primary key, whatever the statistics say of the inbox.
  select format('select true from %s n where n.id = $3 and (n.notifiable_type = $1 and n.notifiable_id = $2 and %s) is true',
    @notifications_name@, condition)
$$;

-- Whether this row, snoozed or not, passes the scope. A scope that narrows nothing answers true without reading the row.
create or replace function pgbell.in_scope(recipient_type text, recipient_id text, id uuid, scope jsonb) returns boolean
language plpgsql stable security definer
set search_path = pg_catalog, pg_temp set timezone = @time_zone@ set row_security = off as $$
declare
  condition constant text := pgbell.scope_condition(recipient_type, recipient_id, scope);
  passes boolean := true;
begin
  if condition <> 'true' then
    execute pgbell.row_query(condition) into passes using recipient_type, pgbell.to_id(recipient_id), id;
    if passes is null then
      perform pgbell.fail_if_rewritten();
    end if;
  end if;
  return passes is true;
end $$;

-- `in_scope` before a change. It locks the row, which therefore cannot leave the scope in between.
create or replace function pgbell.lock_in_scope(recipient_type text, recipient_id text, id uuid, scope jsonb) returns boolean
language plpgsql set timezone = @time_zone@ set row_security = off as $$
declare
  condition constant text := case scope when '{}' then 'true' else pgbell.scope_condition(recipient_type, recipient_id, scope) end;
  passes boolean := true;
begin
  if condition <> 'true' then
    execute pgbell.row_query(condition) || ' for no key update' into passes using recipient_type, pgbell.to_id(recipient_id), id;
  end if;
  return passes is true;
end $$;
