-- Events of Pusher channels. src/feed/channel-messages.ts describes the messages, src/pusher/protocol/limits.ts has the same limits.

create or replace function pgbell.is_cache_channel(channel text) returns boolean
language sql immutable as $$
  select channel ~ '^(private-encrypted-|private-|presence-)?cache-'
$$;

create or replace function pgbell.emit_channel_message(message text, channels text[] default '{}') returns void
language plpgsql as $$
begin
  perform pgbell.emit('channels', message);
  insert into pgbell.channel_cache (channel, message)
  select name, emit_channel_message.message from unnest(channels) name where pgbell.is_cache_channel(name);
end $$;

-- Sends an event to a channel's subscribers if and when the transaction commits. `options.socket_id` is left out.
create or replace function pgbell.broadcast(channel text, event text, data jsonb default '{}', options jsonb default '{}')
returns void
language plpgsql security definer set search_path = pg_catalog, pg_temp as $$
declare
  body constant text := coalesce(data, 'null');
  socket_id constant text := options ->> 'socket_id';
begin
  if (channel collate "C" ~ '^([A-Za-z0-9_=@,.;-]{1,200}|#server-to-user-.{1,255})$' or (
    channel collate "C" ~ '^(private|presence)-[A-Za-z0-9_=@,.;-]{1,200}[.]' and length(channel) <= 400
      and channel !~ E'[\\x01-\\x1f\\x7f]'
  )) is not true then
    perform pgbell.fail(400, 'channel_invalid', format('%L is no channel name.', left(channel, 220)),
      'Use 1 to 200 letters, digits and _ - = @ , . ; Other characters may follow a dot in a private or presence channel.');
  end if;
  if (event ~ E'^[^\\x01-\\x1f]{1,200}$' and event !~ '^pusher(_internal)?:') is not true then
    perform pgbell.fail(400, 'event_invalid', format('%L is no event name.', left(event, 220)),
      'Use 1 to 200 characters on one line, and do not start with pusher: or pusher_internal:.');
  end if;
  if octet_length(body) > 256 * 1024 then
    perform pgbell.fail(413, 'event_too_large', format('The event has %s bytes of data; the limit is 262144.', octet_length(body)),
      'Send an id, and let the client fetch the rest.');
  end if;
  if (case when jsonb_typeof(options) = 'object' then options - 'socket_id' else options end) <> '{}' then
    perform pgbell.fail(400, 'options_invalid', format('The options %s are not known.', left(options::text, 100)),
      'The one option is {"socket_id": "1234.5678"}.');
  end if;
  if socket_id !~ '^[0-9]{1,20}[.][0-9]{1,20}$' then
    perform pgbell.fail(400, 'socket_id_invalid', 'The socket_id is not one that a node gave out.',
      'Pass the value of Echo.socketId(), such as 1234.5678, or leave it out.');
  end if;
  if starts_with(channel, 'private-encrypted-') and (data ?& array['nonce', 'ciphertext']) is not true then
    perform pgbell.fail(400, 'event_not_encrypted', 'An encrypted channel takes only {nonce, ciphertext}.',
      'Trigger the event through a Pusher server SDK, which encrypts it.');
  end if;
  perform pgbell.emit_channel_message(
    json_build_object('kind', 'event', 'channels', array[channel], 'event', event, 'data', body, 'socketId', socket_id)::text,
    array[channel]
  );
end $$;

-- What a node has checked already, in order: [{message, app, channels?, webhook?: {channel, event}}, ...].
create or replace function pgbell.relay_channel_messages(items jsonb) returns void
language plpgsql security definer set search_path = pg_catalog, pg_temp as $$
declare
  item jsonb;
begin
  perform pgbell.require_pusher_app(items -> 0 ->> 'app');
  for item in select jsonb_array_elements(items) loop
    perform pgbell.emit_channel_message(item ->> 'message', array(select jsonb_array_elements_text(item -> 'channels')));
    if item ? 'webhook' then
      insert into pgbell.channel_webhooks (channel, event) values (item #>> '{webhook,channel}', item #>> '{webhook,event}');
    end if;
  end loop;
end $$;

-- A cache channel's last event. One that is not valid UTF-8 counts as none, since it would make the whole receipt
-- unreadable.
create or replace function pgbell.cached_message(channel text) returns text
language plpgsql stable as $$
begin
  return (
    select case when c.created_at > now() - interval '30 minutes' and pgbell.is_printable(c.message) then c.message end
    from pgbell.channel_cache c where c.channel = cached_message.channel order by c.id desc limit 1
  );
end $$;

create or replace function pgbell.prune_channels() returns void
language plpgsql security definer set search_path = pg_catalog, pg_temp as $$
begin
  if pg_try_advisory_xact_lock(x'706762656c6c0503'::bigint) then
    delete from pgbell.channel_cache c
    where c.created_at <= now() - interval '30 minutes'
      or exists (select from pgbell.channel_cache newer where newer.channel = c.channel and newer.id > c.id);
    delete from pgbell.channel_webhooks w where w.created_at < now() - interval '1 hour';
  end if;
end $$;
