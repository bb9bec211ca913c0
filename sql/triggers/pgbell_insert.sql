create or replace trigger pgbell_insert
  after insert on @notifications@
  referencing new table as new_rows
  for each statement execute function pgbell.on_insert();
