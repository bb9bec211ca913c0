-- Made at first use. A transaction that is deleting the key holds up no caller.
create or replace function pgbell.unsubscribe_secret() returns text
language sql security definer set search_path = pg_catalog, pg_temp as $$
  insert into pgbell.unsubscribe_keys (single) select true where not exists (select from pgbell.unsubscribe_keys)
  on conflict do nothing;
  select k.secret from pgbell.unsubscribe_keys k;
$$;

-- Turns these types off for one recipient on one channel, in one tenant or in all. A locked one stays on. The type `*`
-- stands for all. Each choice of the recipient's that would outrank the new one is turned off too; those of single
-- tenants only if `everywhere`.
create or replace function pgbell.mute_by_link(recipient_type text, recipient_id text, on_channel text, types text[], of_tenant text, everywhere boolean)
returns void
language plpgsql security definer set search_path = pg_catalog, pg_temp set lock_timeout = '100ms' as $$
declare
  target constant text := case when everywhere then '*' else coalesce(of_tenant, '*') end;
  mutable constant text[] := array(select distinct t from unnest(types) t where t = '*' or not (pgbell.rule_of(t, on_channel, target)).locked);
begin
  -- A tenant's choice for just this can go. A wider one also speaks of other things, and gets an exception below.
  update pgbell.preferences p set enabled = null
  where everywhere and p.notifiable_id = recipient_id and p.notifiable_type = recipient_type and p.tenant <> '*' and p.enabled
    and p.channel = on_channel and (p.type = any (mutable) or '*' = any (mutable));
  delete from pgbell.preferences p
  where p.notifiable_id = recipient_id and p.notifiable_type = recipient_type and p.enabled is null and p.digest is null;
  insert into pgbell.preferences (notifiable_type, notifiable_id, channel, enabled, tenant, type)
  select recipient_type, recipient_id, on_channel, false, t.* from (
    select target, unnest(mutable)
    union
    select p.tenant, case p.type when '*' then muted.type else p.type end from pgbell.preferences p, unnest(mutable) muted (type)
    where p.notifiable_id = recipient_id and p.notifiable_type = recipient_type and p.channel in (on_channel, '*') and p.enabled
      and (p.tenant = target or everywhere) and (p.type in (muted.type, '*') or muted.type = '*')
  ) t (tenant, type)
  order by t.tenant, t.type
  on conflict on constraint preferences_pkey do update set enabled = false;
end $$;
