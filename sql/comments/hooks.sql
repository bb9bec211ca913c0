-- A hook may be another role's by now, or have a comment of the user's. Then it is left alone.
do $$
declare
  hook record;
begin
  for hook in
    select p.oid::regprocedure as routine, h.text from (values
      ('route_for', 'A hook: the addresses of a recipient from your own tables, besides those in pgbell.routes.'),
      ('should_deliver', 'A hook: the last word before each attempt on a side channel. Only false stops the delivery.'),
      ('may_follow', 'A hook: whether a recipient who has no subscription to a topic may follow it.'),
      ('authorize', 'A hook: who may join a private or presence channel. Null or false denies; an object is the info of the member.'),
      ('on_presence', 'A hook: runs once for each join and leave of a presence channel, in their order.')
    ) h (name, text) join pg_proc p on p.proname = h.name and p.pronamespace = 'pgbell'::regnamespace
    where pg_has_role(p.proowner, 'usage') and obj_description(p.oid, 'pg_proc') is null
  loop
    execute format('comment on function %s is %L', hook.routine, hook.text);
  end loop;
end $$;
