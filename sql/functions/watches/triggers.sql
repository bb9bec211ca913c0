-- The writer's side of a watch. A trigger appends the old and new keys and recipients, and does nothing else: it sends
-- no NOTIFY, which would queue the app's commits and forbid two-phase ones.
--
-- Each watched table gets a function of its own, since naming a column at run time would cost the writer a plan for
-- each row. Postgres records no dependency of a function's body, so the user can still rename, retype or drop the column.
-- The triggers are for each row, because those for a statement miss what is written straight to a partition.
--
-- A table that the view reads, and that neither `keys` nor `recipients` names, gets a trigger that only leaves a mark.
-- A mark asks for a look at the whole view, so one for each statement is enough.

create or replace function pgbell.watch_trigger_prefix(type text) returns text
language sql immutable as $$
  select 'pgbell_watch_' || left(encode(sha256(convert_to(type, 'UTF8')), 'hex'), 16) || '_'
$$;

-- The table, and its partitions or heirs at any depth.
create or replace function pgbell.table_and_descendants(root regclass) returns setof regclass
language sql stable as $$
  with recursive tree (id) as (
    select root::oid union select i.inhrelid from tree join pg_catalog.pg_inherits i on i.inhparent = tree.id
  )
  select id::regclass from tree
$$;

-- SQL for the old and new values of these columns, as texts.
create or replace function pgbell.changed_values_sql(columns jsonb) returns text
language sql immutable as $$
  select coalesce(
    'array_remove(array[' || string_agg(format('new.%1$I::text, nullif(old.%1$I::text collate "C", new.%1$I::text collate "C")', name), ', ') || '], null)',
    quote_literal('{}')
  )
  from jsonb_array_elements_text(columns) name
$$;

-- Puts one source's function and triggers in place. Triggers that are there already are left, and take no lock.
create or replace function pgbell.attach_watch(type text, source jsonb) returns void
language plpgsql as $$
declare
  name constant text := source ->> 'trigger';
  root constant regclass := source ->> 'table';
  prints_alike constant boolean := not exists (
    select from pg_attribute a
    where a.attrelid = root and ((source -> 'keys') || (source -> 'recipients')) ? a.attname
      and a.atttypid <> all ('{text,varchar,uuid,int2,int4,int8}'::regtype[])
  );
  has_columns constant boolean := source ? 'keys';
  stands_alone constant boolean := not exists (
    select from pg_class c where c.oid = root and (c.relkind = 'p' or exists (select from pg_inherits i where c.oid in (i.inhrelid, i.inhparent)))
  );
  member record;
begin
  execute format(
    'create or replace function pgbell.%I() returns trigger language plpgsql
    security definer set search_path = pg_catalog, pg_temp %s as %L',
    name,
    case when not prints_alike then 'set datestyle = iso set intervalstyle = postgres set extra_float_digits = 1' end,
    case when not has_columns then $body$
begin
  insert into pgbell.watch_changes (type, failures) values (tg_argv[0], -1);
  return null;
end $body$ else format($body$
declare
  changed_keys text[];
  changed_recipients text[];
begin
  if tg_level = 'ROW' then
    begin
      changed_keys := %s;
      changed_recipients := %s;
    exception when others then
      -- The column has changed. The writer goes on, and the whole view is looked at.
      changed_keys := null;
    end;
  end if;
  insert into pgbell.watch_changes (type, failures, keys, recipients)
  values (tg_argv[0], case when changed_keys is null then -1 else 0 end, changed_keys, changed_recipients);
  return null;
end $body$, pgbell.changed_values_sql(source -> 'keys'), pgbell.changed_values_sql(source -> 'recipients')) end
  );
  execute format('revoke all on function pgbell.%I() from public', name);

  for member in
    select c.oid::regclass as relation, wanted.name, wanted.events, wanted.level
    from pgbell.table_and_descendants(root) with ordinality tree (id, place)
    join pg_class c on c.oid = tree.id and c.relkind in ('r', 'p')
    cross join (values
      (name, 'insert or update or delete', case when stands_alone and not has_columns then 'statement' else 'row' end),
      (name || '_truncate', 'truncate', 'statement')
    ) wanted (name, events, level)
    order by tree.place
  loop
    -- A partition has just got its parent's row trigger.
    continue when exists (
      select from pg_trigger t where t.tgrelid = member.relation and t.tgname = member.name and t.tgenabled in ('O', 'A')
    );
    execute format('create or replace trigger %I after %s on %s for each %s execute function pgbell.%I(%L)',
      member.name, member.events, member.relation, member.level, name, type);
  end loop;
end $$;

-- Drops a watch's triggers but those of `kept_sources`, wherever their tables have moved. Answers whether it had any.
create or replace function pgbell.detach_watch(type text, kept_sources jsonb) returns boolean
language plpgsql set client_min_messages = warning as $$
declare
  routine regprocedure;
begin
  for routine in
    select p.oid from pg_proc p
    where p.pronamespace = 'pgbell'::regnamespace and starts_with(p.proname, pgbell.watch_trigger_prefix(type))
      and not kept_sources @> jsonb_build_array(jsonb_build_object('trigger', p.proname))
  loop
    execute format('drop function %s cascade', routine);
  end loop;
  return found;
end $$;

-- The source for a table whose trigger only leaves marks. All such tables of a watch share one function.
create or replace function pgbell.marking_source(type text, relation regclass) returns jsonb
language sql stable as $$
  select jsonb_build_object('table', relation::text, 'trigger', pgbell.watch_trigger_prefix(type) || 'mark')
$$;

-- Puts triggers on tables that the view has come to read since `watch` was called, and answers whether it made any. It
-- hardly waits for a lock. What it cannot do shows in pgbell.watches.
create or replace function pgbell.attach_new_tables(watched_type text) returns boolean
language plpgsql set search_path = pg_catalog, pg_temp set lock_timeout = '50ms' as $$
begin
  perform pgbell.attach_watch(t.type, pgbell.marking_source(t.type, t.relation))
  from pgbell.watch_unnamed_tables t where t.type = watched_type and t.triggers = 0 and t.obstacle is null;
  if not found then
    return false;
  end if;
  perform pgbell.request_whole_look(watched_type);
  return true;
exception when lock_not_available or deadlock_detected or insufficient_privilege then
  -- Schedules a step, which tries again.
  update pgbell.watch_definitions w set next_look_at = coalesce(w.next_look_at, pgbell.clock() + interval '10 seconds')
  where w.type = watched_type;
  return false;
end $$;
