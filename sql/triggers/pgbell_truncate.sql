create or replace trigger pgbell_truncate
  after truncate on @notifications@
  for each statement execute function pgbell.on_truncate();
