-- A bounce or a complaint is a fact about a mailbox, however it was found, so pgbell.blocks keeps it. A route with that
-- address shows the block as its `disabled_at`. Clearing that lifts the block, and so does deleting it.

-- A mail address without its display name, in lower case. The index routes_by_mailbox spells it out.
create or replace function pgbell.mailbox_of(address text) returns text
language sql immutable as $$
  select lower(btrim(coalesce(substring(address, '<([^<>]*)>'), address)))
$$;

-- An address as pgbell.blocks has it.
create or replace function pgbell.bare_address(channel text, address text) returns text
language sql immutable as $$
  select case channel when 'mail' then pgbell.mailbox_of(address) else btrim(address) end
$$;

-- The trigger on blocks.
create or replace function pgbell.show_block_on_routes() returns trigger
language plpgsql security definer set search_path = pg_catalog, pg_temp set plan_cache_mode = force_custom_plan as $$
begin
  if tg_op = 'DELETE' then
    update pgbell.routes r set disabled_at = null, disabled_reason = null
    where r.channel = old.channel and pgbell.bare_address(old.channel, r.address) in (old.address, old.alias) and r.disabled_at is not null;
    return old;
  end if;
  new.address := pgbell.bare_address(new.channel, new.address);
  -- Only mail routes have an index for this. A route that is locked is not waited for: the block holds all the same.
  update pgbell.routes r set disabled_at = new.created_at, disabled_reason = new.reason where r.ctid = any (array(
    select o.ctid from pgbell.routes o
    where new.channel = 'mail' and o.channel = 'mail' and pgbell.mailbox_of(o.address) in (new.address, new.alias) and o.disabled_at is null
    for no key update skip locked
  ));
  return new;
end $$;

-- The trigger on routes.
create or replace function pgbell.keep_route_and_block_alike() returns trigger
language plpgsql security definer set search_path = pg_catalog, pg_temp as $$
declare
  bare constant text := pgbell.bare_address(new.channel, new.address);
begin
  if tg_when = 'AFTER' then
    delete from pgbell.blocks b where b.channel = new.channel and bare in (b.address, b.alias);
  else
    select b.created_at, b.reason into new.disabled_at, new.disabled_reason from pgbell.blocks b
    where b.channel = new.channel and bare in (b.address, b.alias);
  end if;
  return new;
end $$;

-- Stops all messages to an address that is gone. `spellings` has its form for pgbell.blocks, and perhaps an alias.
-- Outside mail, a route of the recipient's own is only disabled: the same name may mean another place for someone else.
create or replace function pgbell.block_address(delivery pgbell.deliveries, spellings text[], reason text) returns void
language plpgsql as $$
#variable_conflict use_variable
begin
  if delivery.channel <> 'mail' then
    update pgbell.routes r set disabled_at = now(), disabled_reason = reason
    where (r.notifiable_id, r.notifiable_type, r.channel, r.address) = (delivery.notifiable_id, delivery.notifiable_type, delivery.channel, delivery.address);
  end if;
  insert into pgbell.blocks (channel, address, alias, reason) select delivery.channel, spellings[1], spellings[2], reason where not found
  on conflict do nothing;
end $$;

-- Acts on a provider's report of a hard bounce or a complaint. The same report again changes nothing.
create or replace function pgbell.record_bounce(spellings text[], provider_id text, reason text) returns void
language plpgsql as $$
#variable_conflict use_variable
begin
  insert into pgbell.blocks (channel, address, alias, reason) values ('mail', spellings[1], spellings[2], reason) on conflict do nothing;
  update pgbell.deliveries d set reason = 'bounced', detail = reason
  where d.channel = 'mail' and d.provider_id not like '<%' and d.provider_id = provider_id and pgbell.mailbox_of(d.address) = any (spellings);
end $$;

comment on table pgbell.blocks is 'Addresses that get no messages, however they are found. Delete a row to lift its block.';
comment on column pgbell.blocks.channel is 'The side channel.';
comment on column pgbell.blocks.address is 'The address; for mail, the bare mailbox in lower case. It may be a credential.';
comment on column pgbell.blocks.alias is 'For a mailbox whose domain is in punycode, the same in Unicode.';
comment on column pgbell.blocks.reason is 'What the provider said.';
comment on column pgbell.blocks.created_at is 'When it was blocked.';
