-- Bodies may then refer to functions of later files.
set local check_function_bodies = off;

-- For the rights below, which tell new functions from those that were there.
do $$
begin
  perform set_config('pgbell.known_functions', array(select oid from pg_proc where pronamespace = 'pgbell'::regnamespace)::text, true);
end $$;
