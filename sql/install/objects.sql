-- The functions, views and triggers in the schema pgbell. `shape` is what CREATE OR REPLACE cannot change, and can only
-- add to. A watch's triggers and their functions come and go with the watch, so they are left out.
select 'function' as kind, p.oid, p.proname::text as name, p.oid::regprocedure::text as target, p.proowner as owner, p.proacl as rights,
  format('%s(%s) %s;%s', p.proname, pg_get_function_identity_arguments(p.oid), pg_get_function_result(p.oid), repeat('=', p.pronargdefaults)) as shape
from pg_proc p
where p.pronamespace = 'pgbell'::regnamespace and not starts_with(p.proname, 'pgbell_watch_')
union all
select 'view', c.oid, c.relname, c.oid::regclass::text, c.relowner, c.relacl,
  c.relname || ':' || (select string_agg(format('%s %s %s;', attname, format_type(atttypid, atttypmod), attcollation), '' order by attnum) from pg_attribute where attrelid = c.oid)
from pg_class c
where c.relnamespace = 'pgbell'::regnamespace and c.relkind = 'v'
union all
select 'trigger', t.oid, c.relname || '.' || t.tgname, format('%I on %s', t.tgname, c.oid::regclass), c.relowner, null, format('%s.%s;', c.relname, t.tgname)
from pg_trigger t join pg_class c on c.oid = t.tgrelid join pg_proc p on p.oid = t.tgfoid
where c.relnamespace = 'pgbell'::regnamespace and p.pronamespace = c.relnamespace and not starts_with(p.proname, 'pgbell_watch_')
  and t.tgenabled in ('O', 'A')
