-- NOT VALID spares a scan under lock, and admits rows that outlived their batches in an uninstall.
alter table @notifications@ add constraint notifications_pgbell_batch_fkey
  foreign key (@batch_id@) references pgbell.batches (id) on delete cascade not valid;
