select array(
  select proname::text from pg_proc where pronamespace = 'pgbell'::regnamespace
  union all
  select relname::text from pg_class where relnamespace = 'pgbell'::regnamespace and relkind = 'v'
)
