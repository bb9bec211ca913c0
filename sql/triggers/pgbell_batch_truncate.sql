create or replace trigger pgbell_batch_truncate
  before truncate on @notifications@
  for each statement execute function pgbell.keep_batch_totals();
