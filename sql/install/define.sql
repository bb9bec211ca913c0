-- Makes pgbell's functions, views and own triggers those of the present files. What stays keeps its identity, and so its
-- grants and whatever depends on it. What the files no longer define, or define in another shape, is dropped first.

-- Bodies may then refer to functions of later files.
set local check_function_bodies = off;

do $define$
declare
  definitions constant text := $definitions$
@definitions@
$definitions$;
  list_objects constant text := $list$select coalesce(jsonb_agg(o), '[]') from (@objects@) o where o.name <> all (@hook_names@)$list$;
  count_dependents constant text := $count$select count(*) from (@outside_dependents@) d$count$;
  recorded constant text[] := coalesce((select objects from pgbell.installation), '{}');
  known_functions constant oid[] := array(select oid from pg_proc where pronamespace = 'pgbell'::regnamespace);
  is_upgrade constant boolean := exists (select from pgbell.installation where version < @schema_version@);
  former jsonb;
  wanted jsonb := '[]';
  present jsonb;
  own text[];
  object record;
  dependents bigint;
  remaining bigint;
begin
  execute list_objects into former;

  -- A trial run, with all former objects set aside, shows what the files define. It is then rolled back.
  if former <> '[]' then
    begin
      for object in
        select * from jsonb_to_recordset(former) o (kind text, oid oid, target text, owner oid)
        where o.kind <> 'trigger' and pg_has_role(o.owner, 'usage')
      loop
        execute format('alter %s %s rename to %I', replace(object.kind, 'function', 'routine'), object.target, 'former_' || object.oid);
      end loop;
      execute definitions;
      execute list_objects into wanted;
      wanted := (
        select jsonb_agg(o) from jsonb_array_elements(wanted) o
        where not starts_with(o ->> 'name', 'former_') and not exists (
          select from pg_trigger t join pg_proc p on p.oid = t.tgfoid where t.oid = (o ->> 'oid')::oid and starts_with(p.proname, 'former_')
        )
      );
      raise sqlstate 'PBDRY';
    exception when sqlstate 'PBDRY' then
      null;
    end;
  end if;

  -- Anything else that the user has put into the schema is theirs.
  own := recorded || array(select o ->> 'name' from jsonb_array_elements(wanted) o) || array(
    select o ->> 'name' from jsonb_array_elements(former) o
    join pg_trigger t on t.oid = (o ->> 'oid')::oid join pg_proc p on p.oid = t.tgfoid where p.proname = any (recorded)
  );
  for object in
    select f.*, w.name is not null as has_successor
    from jsonb_to_recordset(former) f (kind text, oid oid, name text, target text, shape text)
    left join (select name, array_agg(shape) as shapes from jsonb_to_recordset(wanted) o (name text, shape text) group by name) w using (name)
    where f.name = any (own) and not exists (select from unnest(w.shapes) shape where starts_with(shape, f.shape))
    order by f.kind = 'function'
  loop
    -- Postgres does not track what the body of a function calls.
    continue when not object.has_successor and exists (
      select from pg_proc p
      where (p.pronamespace <> 'pgbell'::regnamespace or p.proname = any (@hook_names@)) and strpos(p.prosrc, 'pgbell.' || object.name || '(') > 0
    );
    -- A writer who waits for this upgrade inside the former notify() goes on to call its helpers: functions that run as
    -- their caller, and those that these call. What only nodes call goes at once. So a helper that changes its
    -- arguments or its result needs a new name.
    if is_upgrade and not object.has_successor and exists (
      select from pg_proc p join pg_proc caller on caller.pronamespace = p.pronamespace and not caller.prosecdef
      where p.oid = object.oid and p.prorettype <> 'trigger'::regtype
        and (caller.oid = p.oid or strpos(caller.prosrc, 'pgbell.' || p.proname || '(') > 0)
    ) then
      execute format('comment on function %s is %L', object.target, 'spared');
      continue;
    end if;
    begin
      execute format('drop %s if exists %s', object.kind, object.target);
    exception when dependent_objects_still_exist then
      -- It may take pgbell's own views and triggers along, which are made again, but nothing of the user's.
      begin
        execute count_dependents into dependents;
        execute format('drop %s %s cascade', object.kind, object.target);
        execute count_dependents into remaining;
        if remaining < dependents then
          raise dependent_objects_still_exist;
        end if;
      exception when dependent_objects_still_exist then
        if object.has_successor then
          execute format('alter %s %s rename to %I', object.kind, object.target, object.name || '_before_' || @schema_version@);
        end if;
      end;
    end;
  end loop;

  execute definitions;
  execute $hooks$
@missing_hooks@
$hooks$;

  -- Most functions run as their owner, so nobody may call one without a grant. A restore without privileges opens them all.
  execute list_objects into present;
  for object in
    select p.oid::regprocedure as target from pg_proc p
    where p.pronamespace = 'pgbell'::regnamespace and (p.proacl is null or p.oid <> all (known_functions))
  loop
    execute format('revoke all on routine %s from public', object.target);
  end loop;

  -- An object that was dropped and made again gets the grants that it had.
  for object in
    select replace(p.kind, 'view', 'table') as kind, p.target, g.*
    from jsonb_to_recordset(present) p (kind text, oid oid, name text, target text)
    join jsonb_to_recordset(former) f (kind text, name text, rights aclitem[]) using (kind, name), aclexplode(f.rights) g
    where p.oid not in (select (o ->> 'oid')::oid from jsonb_array_elements(former) o)
  loop
    execute format('grant %s on %s %s to %s %s', object.privilege_type, object.kind, object.target,
      coalesce(nullif(object.grantee, 0)::regrole::text, 'public'), case when object.is_grantable then 'with grant option' end);
  end loop;

  delete from pgbell.installation;
  insert into pgbell.installation (version, oldest_compatible_version, functions_hash, table_schema, id_type, objects)
  values (@schema_version@, @schema_version@, @functions_hash@, @table_schema@, @id_type_name@, array(
    select o ->> 'name' from jsonb_array_elements(present) o
    where (o ->> 'name' = any (own) or former = '[]') and obj_description((o ->> 'oid')::oid, 'pg_proc') is distinct from 'spared'
  ));
end $define$;
