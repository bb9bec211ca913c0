create or replace trigger pgbell_update
  after update on @notifications@
  referencing old table as old_rows new table as new_rows
  for each statement execute function pgbell.on_update();
