-- Gives the stored watches what `watch` would give them now. One that cannot have it shows an error, or fails `pgbell doctor`.
do $$
declare
  watch pgbell.watch_definitions;
begin
  for watch in select * from pgbell.watch_definitions for no key update skip locked loop
    perform pgbell.attach_new_tables(watch.type);
    begin
      perform pgbell.close_to_data_api(c.oid) from pg_class c where c.oid = to_regclass(watch.view_name) and c.relkind in ('v', 'm');
    exception when sqlstate 'PB403' or insufficient_privilege then
      null;
    end;
  end loop;
end $$;
