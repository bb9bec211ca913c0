-- The user's own objects that dropping the schema pgbell would take along.
select distinct pg_describe_object(d.classid, d.objid, 0) as description
from pg_depend d
cross join lateral pg_identify_object(d.refclassid, d.refobjid, 0) needed
cross join lateral pg_identify_object_as_address(d.classid, d.objid, 0) dependent
where d.deptype = 'n'
  and needed.schema = 'pgbell'
  and dependent.object_names[1] <> 'pgbell'
  and dependent.object_names[1] not like 'pgbell.%'
  and not (dependent.type = 'trigger' and dependent.object_names[3] ^@ 'pgbell_')
  and not (dependent.type = 'table constraint' and dependent.object_names[3] ^@ 'notifications_pgbell_')
order by 1
