-- What the migrator needs to know of the table named $1, from the catalog alone.
with target as (
  select * from pg_class where oid = to_regclass($1::text)
), columns as (
  select a.* from target t join pg_attribute a on a.attrelid = t.oid where a.attnum > 0 and not a.attisdropped order by a.attnum
), constraints as (
  select k.*, c.attname::text as column_name
  from target t join pg_constraint k on k.conrelid = t.oid left join columns c on c.attnum = any (k.conkey)
), indexes as (
  select x.*, i.relname::text as name from target t join pg_index x on x.indrelid = t.oid join pg_class i on i.oid = x.indexrelid
)
select
  (select coalesce(json_object_agg(attname, format_type(atttypid, null)), '{}') from columns) as columns,
  (select coalesce(json_object_agg(c.attname, coalesce(pg_get_expr(d.adbin, case when c.attgenerated = '' then 0 end), 'generated')), '{}')
    from columns c left join pg_attrdef d on d.adrelid = c.attrelid and d.adnum = c.attnum
    where c.atthasdef or c.attidentity <> '') as defaults,
  array(select attname::text from columns where attnotnull) as "notNull",
  exists (select from indexes x join columns c on c.attnum = x.indkey[0]
    where c.attname = 'id' and c.attnotnull and x.indisunique and x.indisvalid and x.indnkeyatts = 1 and x.indpred is null) as "idIsKey",
  exists (select from indexes where indisprimary) as "hasPrimaryKey",
  exists (select from pg_constraint where confrelid = t.oid) as "isReferredTo",
  t.relkind = 'p' or t.relispartition or exists (select from pg_inherits where t.oid in (inhrelid, inhparent)) as partitioned,
  exists (select from pg_subscription_rel where srrelid = t.oid) as subscribed,
  t.relkind in ('r', 'p') as "isTable",
  not t.relrowsecurity and exists (
    select from pg_roles r where r.rolname in ('anon', 'authenticated')
      and (has_any_column_privilege(r.oid, t.oid, 'select, insert, update') or has_table_privilege(r.oid, t.oid, 'delete'))
  ) as "isOpenToDataApi",
  array(select tgname::text from pg_trigger where tgrelid = t.oid and tgenabled in ('O', 'A')) as "enabledTriggers",
  (select coalesce(json_object_agg(tgname, obj_description(oid, 'pg_trigger')), '{}') from pg_trigger where tgrelid = t.oid) as "triggerComments",
  array(select name from indexes where indisvalid) as "validIndexes",
  array(select name from indexes where not indisvalid) as "invalidIndexes",
  array(select o.relname::text from pg_class o
    where o.relnamespace = t.relnamespace and starts_with(o.relname, 'notifications_') and o.oid not in (select indexrelid from indexes)) as "takenNames",
  array(select column_name from constraints where confrelid = to_regclass('pgbell.batches')
    union select c.attname::text from pg_trigger g join columns c on c.attnum = any (g.tgattr)
    where g.tgrelid = t.oid and g.tgname = 'pgbell_batch_move') as "batchColumns",
  array(select c.attname::text from pg_trigger g join columns c on c.attnum = any (g.tgattr)
    where g.tgrelid = t.oid and g.tgenabled in ('O', 'A')) as "triggerColumns",
  exists (select from constraints where conname = 'notifications_pgbell_batch_fkey') as "hasBatchKey",
  array(select column_name from constraints where contype = 'f' and confrelid is distinct from to_regclass('pgbell.batches')) as "foreignKeyColumns",
  (select substring(pg_get_expr(conbin, 0) from '[{].*[}]')::json from constraints where conname = 'pgbell_adopted') as adoption,
  (select coalesce(json_object_agg(column_name, conname), '{}') from constraints where starts_with(conname, 'pgbell_hides_')) as "hiddenBy"
from target t
