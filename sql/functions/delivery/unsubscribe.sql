-- Made at first use. A transaction that is deleting the key holds up no caller.
create or replace function pgbell.unsubscribe_secret() returns text
language sql security definer set search_path = pg_catalog, pg_temp as $$
  insert into pgbell.unsubscribe_keys (single) select true where not exists (select from pgbell.unsubscribe_keys)
  on conflict do nothing;
  select k.secret from pgbell.unsubscribe_keys k;
$$;

-- Turns these types off for one recipient on one channel. A locked one stays on.
-- The type `*` stands for all, so each of the recipient's choices that would outrank it is turned off too.
create or replace function pgbell.mute_by_link(recipient_type text, recipient_id text, on_channel text, types text[])
returns void
language plpgsql security definer set search_path = pg_catalog, pg_temp set lock_timeout = '100ms' as $$
declare
  mutable constant text[] := array(select distinct t from unnest(types) t where t = '*' or not (pgbell.rule_for(t, on_channel)).locked);
begin
  insert into pgbell.preferences (notifiable_type, notifiable_id, type, channel, enabled)
  select recipient_type, recipient_id, t.type, on_channel, false from (
    select unnest(mutable)
    union
    select p.type from pgbell.preferences p
    where '*' = any (mutable) and p.notifiable_id = recipient_id and p.notifiable_type = recipient_type and p.channel in (on_channel, '*') and p.enabled
  ) t (type)
  order by t.type
  on conflict on constraint preferences_pkey do update set enabled = false;
end $$;
