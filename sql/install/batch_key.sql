-- NOT VALID spares a scan under lock, and admits rows that outlived their batches in an uninstall.
alter table @notifications@ add constraint notifications_pgbell_batch_fkey
  foreign key (batch_id) references pgbell.batches (id) on delete cascade not valid;

-- A new batch must not take the number of such rows.
select setval(pg_get_serial_sequence('pgbell.batches', 'id'), used.highest)
from (select max(batch_id) as highest from @notifications@) used
where used.highest > coalesce(pg_sequence_last_value(pg_get_serial_sequence('pgbell.batches', 'id')), 0);
