-- Who gets what. Rules and choices for the tenant go before those for all. Within each, rows are weighed in this order:
-- type and channel, type alone, channel alone, neither.

-- The rule in force, each setting from the most specific rule that has it. Of the settings, only label, skip_if,
-- fallback, digest and cap can be null, for "none". A tenant's rule can add a lock, but lift none.
create or replace function pgbell.rule_of(type text, channel text, tenant text) returns pgbell.rules
language plpgsql stable as $$
#variable_conflict use_variable
declare
  merged pgbell.rules;
  wider pgbell.rules;
  locked_for_all boolean;
begin
  for wider in
    select * from pgbell.rules r where r.type in (type, '*') and r.channel in (channel, '*') and r.tenant in (tenant, '*')
    order by r.tenant = '*', r.type = '*', r.channel = '*'
  loop
    locked_for_all := coalesce(locked_for_all, case when wider.tenant = '*' then wider.locked end);
    merged.label := coalesce(merged.label, case when wider.type = type then wider.label end);
    merged.by_default := coalesce(merged.by_default, wider.by_default);
    merged.enabled := coalesce(merged.enabled, wider.enabled);
    merged.locked := coalesce(merged.locked, wider.locked);
    merged.delay := coalesce(merged.delay, wider.delay);
    merged.skip_if := coalesce(merged.skip_if, wider.skip_if);
    merged.fallback := coalesce(merged.fallback, wider.fallback);
    merged.digest := coalesce(merged.digest, wider.digest);
    merged.cap := coalesce(merged.cap, wider.cap);
    merged.cap_window := coalesce(merged.cap_window, wider.cap_window);
    merged.quiet_hours := coalesce(merged.quiet_hours, wider.quiet_hours);
    merged.priority := coalesce(merged.priority, wider.priority);
  end loop;
  merged.type := type;
  merged.channel := channel;
  merged.tenant := coalesce(tenant, '*');
  merged.by_default := coalesce(merged.by_default, false);
  merged.enabled := coalesce(merged.enabled, true);
  merged.locked := (merged.locked or locked_for_all) is true;
  merged.delay := coalesce(merged.delay, '0');
  merged.skip_if := nullif(merged.skip_if, 'never');
  merged.fallback := nullif(nullif(merged.fallback, 'none'), channel);
  merged.digest := nullif(merged.digest, '0');
  merged.cap_window := coalesce(merged.cap_window, '1 day');
  merged.quiet_hours := coalesce(merged.quiet_hours, true);
  merged.priority := coalesce(merged.priority, 0);
  return merged;
end $$;

create or replace function pgbell.rule_for(type text, channel text, options jsonb default '{}') returns pgbell.rules
language plpgsql stable security definer set search_path = pg_catalog, pg_temp as $$
begin
  return pgbell.rule_of(type, channel, options ->> 'tenant');
end $$;

-- Whether the recipient gets what this rule is about, whether that is by their own choice, and their choice of digest.
-- All that obeys preferences asks here.
create or replace function pgbell.wish_of(rule pgbell.rules, recipient_type text, recipient_id text)
returns table (wanted boolean, chosen boolean, digest text)
language sql stable as $$
  select rule.locked or coalesce(own.enabled, rule.enabled), own.enabled is not null, case when not rule.locked then own.digest end
  from (
    select (array_agg(p.enabled) filter (where p.enabled is not null))[1], (array_agg(p.digest) filter (where p.digest is not null))[1]
    from (
      select * from pgbell.preferences p
      where p.notifiable_id = recipient_id and p.notifiable_type = recipient_type and p.type in (rule.type, '*') and p.channel in (rule.channel, '*')
        and p.tenant in (rule.tenant, '*')
      order by p.tenant = '*', p.type = '*', p.channel = '*'
    ) p
  ) own (enabled, digest)
$$;

create or replace function pgbell.wants(
  notifiable_id anycompatible, type text, channel text default 'inbox',
  notifiable_type text default 'user', options jsonb default '{}'
) returns boolean
language plpgsql stable security definer set search_path = pg_catalog, pg_temp as $$
declare
  rule constant pgbell.rules := pgbell.rule_of(type, channel, options ->> 'tenant');
begin
  return (select w.wanted from pgbell.wish_of(rule, notifiable_type, notifiable_id::text) w);
end $$;
