-- Rows outlive their batches in an uninstall. A new batch must not take the number of such rows.
select setval(pg_get_serial_sequence('pgbell.batches', 'id'), used.highest)
from (select max(@batch_id@) as highest from @notifications@) used
where used.highest > coalesce(pg_sequence_last_value(pg_get_serial_sequence('pgbell.batches', 'id')), 0);
