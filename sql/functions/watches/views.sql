-- These views call none of pgbell's functions, so the right to select from them is enough.

-- For each watch without `every`: the tables that its view reads, through any number of views, and that neither `keys`
-- nor `recipients` names. `obstacle` says why a table can have no trigger.
create or replace view pgbell.watch_unnamed_tables as
select w.type, c.oid::regclass as relation, format('%I.%I', s.nspname, c.relname) as name, heard.triggers, heard.enabled_triggers,
  case
    when c.relkind = 'm' then 'is a materialized view'
    when c.relkind = 'f' then 'is a foreign table'
    when s.nspname = 'pgbell' and starts_with(c.relname, 'watch') then 'would set the watch off itself'
    when not has_table_privilege((select nspowner from pg_namespace where nspname = 'pgbell'), c.oid, 'trigger')
      then 'is a table on which pgbell may not put triggers'
  end as obstacle
from pgbell.watch_definitions w
cross join parse_ident(w.view_name) parts
cross join lateral (
  -- Postgres also records what a function reads, if its body is written as BEGIN ATOMIC or RETURN.
  with recursive behind (class, id) as (
    select c.tableoid, c.oid from pg_class c join pg_namespace s on s.oid = c.relnamespace
    where s.nspname = parts[1]::name and c.relname = parts[2]::name
    union
    select d.refclassid, d.refobjid from behind
    cross join lateral (
      select r.tableoid, r.oid from pg_rewrite r join pg_class c on c.oid = r.ev_class and c.relkind = 'v'
      where behind.class = c.tableoid and r.ev_class = behind.id and r.ev_type = '1'
      union all
      select behind.class, behind.id where behind.class = 'pg_proc'::regclass
    ) reader (class, id)
    join pg_depend d on d.classid = reader.class and d.objid = reader.id and d.refclassid in ('pg_class'::regclass, 'pg_proc'::regclass)
  )
  select array_agg(id) as ids from behind where class = 'pg_class'::regclass
) behind
join pg_class c on c.oid = any (behind.ids) and c.relkind in ('r', 'p', 'm', 'f')
join pg_namespace s on s.oid = c.relnamespace
cross join lateral (
  select count(*) as triggers, count(*) filter (where t.tgenabled in ('O', 'A')) as enabled_triggers from pg_trigger t
  where t.tgrelid = c.oid and starts_with(t.tgname, 'pgbell_watch_' || left(encode(sha256(convert_to(w.type, 'UTF8')), 'hex'), 16))
) heard
where w.every is null
  and not exists (select from jsonb_array_elements(w.sources) named where named ->> 'table' = format('%I.%I', s.nspname, c.relname))
  -- A partition or an heir gets its triggers with its parent.
  and not exists (select from pg_inherits i where i.inhrelid = c.oid and i.inhparent = any (behind.ids));

-- What keeps a watch from noticing changes, or from reading its view, as the catalog shows it.
create or replace view pgbell.watch_faults as
with relations as not materialized (
  select c.oid, s.nspname, c.relname from pg_class c join pg_namespace s on s.oid = c.relnamespace
)
select w.type, format('There is no view %s.', w.view_name) as fault, false as is_new_table
from pgbell.watch_definitions w, parse_ident(w.view_name) parts
where not exists (select from relations r where r.nspname = parts[1]::name and r.relname = parts[2]::name)
union all
select w.type, found.fault, false
from pgbell.watch_definitions w
cross join jsonb_to_recordset(w.sources) s ("table" text, "trigger" text, keys jsonb, recipients jsonb)
cross join parse_ident(s."table") parts
left join relations named on named.nspname = parts[1]::name and named.relname = parts[2]::name
cross join lateral (
  select format('There is no table %s.', s."table") where named.oid is null
  union all
  select format('The table %s has no column %I.', s."table", wanted.name)
  from jsonb_array_elements_text(s.keys || s.recipients) wanted (name)
  where named.oid is not null and not exists (select from pg_attribute a where a.attrelid = named.oid and a.attname = wanted.name)
  union all
  select format('The table %s has lost its triggers, or they are disabled.', s."table")
  where named.oid is not null and 2 > (
    select count(*) from pg_trigger t where t.tgrelid = named.oid and starts_with(t.tgname, s."trigger") and t.tgenabled in ('O', 'A')
  )
) found (fault)
union all
select t.type, case
  when t.obstacle is not null then format('The view reads %s, which %s. Call pgbell.watch with the option every.', t.name, t.obstacle)
  else format('The view reads %s, whose triggers are missing or disabled.', t.name)
end, t.triggers = 0
from pgbell.watch_unnamed_tables t where t.enabled_triggers < 2;

create or replace view pgbell.watches as
select w.type, w.view_name as view,
  array(select s ->> 'table' || '.' || quote_ident(c) from jsonb_array_elements(w.sources) s, jsonb_array_elements_text(s -> 'keys') c) as keys,
  array(select s ->> 'table' || '.' || quote_ident(c) from jsonb_array_elements(w.sources) s, jsonb_array_elements_text(s -> 'recipients') c) as recipients,
  w.every, w.keep,
  coalesce(
    (select min(f.fault) from pgbell.watch_faults f where f.type = w.type),
    (select c.error from pgbell.watch_changes c where c.type = w.type and c.failures > 0 and c.error is not null limit 1),
    (
      select format('The row with the key %L for the recipient %L was refused: %s', r.key, r.notifiable_id, r.error)
      from pgbell.watch_rows r where r.type = w.type and r.failures > 0 and r.changed_at is not null and r.error is not null limit 1
    )
  ) as error,
  backlog.waiting, backlog.lag, w.looked_at, w.created_at
from pgbell.watch_definitions w
cross join lateral (
  select least(count(*), 10000) as waiting, statement_timestamp() - min(item.since) as lag from (
    (select c.created_at from pgbell.watch_changes c where c.type = w.type order by c.failures, c.id limit 10000)
    union all
    (select r.changed_at from pgbell.watch_rows r where r.type = w.type and r.changed_at is not null order by r.failures, r.changed_at limit 10000)
    union all
    select least(w.next_look_at, statement_timestamp())
    where w.next_look_at < statement_timestamp() - interval '2 seconds' or (w.every is null and w.next_look_at is not null)
  ) item (since)
) backlog
-- Always true. It makes the planner expect ten watches: without statistics it expects hundreds, and spends a second on JIT for them.
where w.type = any (array(select listed.type from pgbell.watch_definitions listed));

comment on view pgbell.watches is 'One row for each watch. Change them with pgbell.watch and pgbell.unwatch.';
comment on column pgbell.watches.error is 'What is wrong; null while the watch works.';
comment on column pgbell.watches.waiting is 'Changes and rows that have not been acted on yet, counted up to 10,000.';
comment on column pgbell.watches.lag is 'How long the oldest of them has waited; null if none does.';
comment on column pgbell.watches.looked_at is 'When the view, or a part of it, was last read.';
