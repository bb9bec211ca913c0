-- Drops the functions that define.sql marked as "spared", once the writers that waited for the upgrade have ended. If
-- one of them takes long, the helpers stay until the next upgrade.
do $$
declare
  writers constant text[] := array(
    select l.virtualtransaction from pg_locks l join pg_class c on c.oid = l.relation
    where l.database = (select oid from pg_database where datname = current_database()) and l.pid <> pg_backend_pid()
      and (c.relnamespace = 'pgbell'::regnamespace or c.oid = to_regclass(@notifications_name@))
  );
  helper regprocedure;
begin
  while exists (select from pg_locks l where l.virtualtransaction = any (writers)) loop
    if clock_timestamp() > statement_timestamp() + interval '2 seconds' then
      return;
    end if;
    perform pg_sleep(0.02);
  end loop;
  for helper in select oid from pg_proc where pronamespace = 'pgbell'::regnamespace and obj_description(oid, 'pg_proc') = 'spared' loop
    begin
      execute format('drop function %s', helper);
    exception when dependent_objects_still_exist then
      null;
    end;
  end loop;
end $$;
