-- What is granted to everyone, or to the roles of Supabase's public API, as the words of a REVOKE. $1 is the user's
-- table, which does not count while row-level security guards it.
with objects (object, acl) as (
  select format('table %s', c.oid::regclass), c.relacl from pg_class c
  where (c.oid = to_regclass($1::text) or (c.relnamespace = 'pgbell'::regnamespace and c.relkind in ('r', 'v')))
    and not c.relrowsecurity
  union all
  select format('routine %s', p.oid::regprocedure), coalesce(p.proacl, acldefault('f', p.proowner)) from pg_proc p
  where p.pronamespace = 'pgbell'::regnamespace and p.prosecdef
)
select distinct coalesce(r.rolname, 'public') as role, o.object
from objects o cross join aclexplode(o.acl) granted left join pg_roles r on r.oid = granted.grantee
where granted.grantee = 0 or r.rolname in ('anon', 'authenticated')
order by 2 desc, 1;
