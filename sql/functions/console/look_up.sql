-- Whether anything is stored about a recipient.
create or replace function pgbell.console_knows(recipient_type text, given_id text) returns boolean
language plpgsql stable set row_security = off as $$
#variable_conflict use_variable
declare
  typed_id constant @id_type@ := pgbell.to_id(given_id);
  recipient_id constant text := coalesce(typed_id::text, given_id);
begin
  return exists (select from @notifications@ n where n.notifiable_id = typed_id and n.notifiable_type = recipient_type)
    or exists (select from pgbell.routes r where r.notifiable_id = recipient_id and r.notifiable_type = recipient_type)
    or exists (select from pgbell.recipients r where r.notifiable_id = recipient_id and r.notifiable_type = recipient_type)
    or exists (select from pgbell.preferences p where p.notifiable_id = recipient_id and p.notifiable_type = recipient_type)
    or exists (select from pgbell.subscriptions s where s.notifiable_id = recipient_id and s.notifiable_type = recipient_type)
    or exists (select from pgbell.deliveries d where d.notifiable_id = recipient_id and d.notifiable_type = recipient_type);
end $$;

-- One spelling of an address: a mailbox without its name and case, a phone number as its digits after any prefix of zeros.
create or replace function pgbell.console_address_key(address text) returns text
language sql immutable as $$
  select case
    when strpos(address, '://') > 0 then btrim(address)
    when strpos(address, '@') > 0 then lower(btrim(split_part(split_part(address, '<', -1), 'mailto:', -1), '> '))
    when translate(address, '0123456789+()-./ ', '') = '' and length(address) >= 7
      then ltrim(translate(address, '+()-./ ', ''), '0')
    else btrim(address)
  end
$$;

-- Whose id or address a text is. No index serves it, since writers would pay for one. So the deliveries, which also have
-- the addresses of the hook route_for and of single sends, are read only for a text that is nobody's id.
create or replace function pgbell.console_look_up(recipient_type text, given text) returns json
language plpgsql set jit = off as $$
declare
  max_listed constant integer := 25;
  wanted constant text := pgbell.console_address_key(given);
  is_id boolean;
begin
  lock table @notifications@ in access share mode;
  is_id := pgbell.console_knows(recipient_type, given);
  return (
    with sent as materialized (
      select d.id, d.notifiable_type, d.notifiable_id, d.channel from pgbell.deliveries d
      where not is_id and pgbell.console_address_key(d.address) = wanted
    )
    select json_build_object(
      'is_id', is_id,
      'owners', array(
        select json_build_object('type', o.notifiable_type, 'id', o.notifiable_id, 'channels', array_agg(o.channel order by o.channel))
        from (
          select r.notifiable_type, r.notifiable_id, r.channel from pgbell.routes r where pgbell.console_address_key(r.address) = wanted
          union
          select s.notifiable_type, s.notifiable_id, s.channel from sent s where s.notifiable_id is not null
        ) o
        group by o.notifiable_type, o.notifiable_id order by o.notifiable_type, o.notifiable_id limit max_listed
      ),
      'deliveries', array(
        select pgbell.console_delivery(d) from pgbell.deliveries d
        where d.id = any (array(select s.id from sent s where s.notifiable_id is null order by s.id desc limit max_listed))
        order by d.id desc
      )
    )
  );
end $$;
