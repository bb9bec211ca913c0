create or replace trigger pgbell_queue_cancel
  after delete on @notifications@
  referencing old table as old_rows
  for each statement execute function pgbell.signal_deleted();
