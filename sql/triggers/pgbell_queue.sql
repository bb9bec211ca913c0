create or replace trigger pgbell_queue
  after insert on @notifications@
  referencing new table as new_rows
  for each statement execute function pgbell.queue_inserted();
