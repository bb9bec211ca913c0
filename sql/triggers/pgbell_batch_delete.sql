create or replace trigger pgbell_batch_delete
  after delete on @notifications@
  referencing old table as old_rows
  for each statement execute function pgbell.keep_batch_totals();
