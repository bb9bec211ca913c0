-- Most functions run as their owner, so nobody may call one without a grant. Grants on older ones stay as they are.
do $$
declare
  routine regprocedure;
begin
  for routine in
    select oid from pg_proc
    where pronamespace = 'pgbell'::regnamespace
      and (proacl is null or oid <> all (current_setting('pgbell.known_functions')::oid[]))
  loop
    execute format('revoke all on routine %s from public', routine);
  end loop;
end $$;
