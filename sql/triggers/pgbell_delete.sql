create or replace trigger pgbell_delete
  after delete on @notifications@
  referencing old table as old_rows
  for each statement execute function pgbell.on_delete();
