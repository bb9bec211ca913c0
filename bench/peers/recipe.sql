create function push() returns trigger language plpgsql as $$
begin
  perform pg_notify('rows', new.notifiable_id || ' ' || row_to_json(new));
  return null;
end $$;

create trigger push after insert on notifications for each row execute function push();
