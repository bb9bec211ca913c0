-- Supabase grants every new table to the roles of its public API, which would let any visitor read and send.
do $$
declare
  api_role name;
begin
  for api_role in select rolname from pg_roles where rolname in ('anon', 'authenticated') loop
    execute format('revoke all on %s from %I', @notifications_name@, api_role);
  end loop;
end $$;
