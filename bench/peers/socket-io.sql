create table socket_io_attachments (id bigserial unique, created_at timestamptz default now(), payload bytea);

create function emit(room text, data text) returns void language sql as $$
  select pg_notify('socket.io#/',
    '{"uid":"emitter","nsp":"/","type":3,"data":{"packet":{"type":2,"nsp":"/","data":["row",' || data
    || ']},"opts":{"rooms":[' || to_json(room) || '],"except":[],"flags":{}}}}')
$$;

create function push() returns trigger language plpgsql as $$
begin
  perform emit(new.notifiable_id, row_to_json(new)::text);
  return null;
end $$;

create trigger push after insert on notifications for each row execute function push();
