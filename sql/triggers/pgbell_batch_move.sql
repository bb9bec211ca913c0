-- A row that a later campaign takes over, by its dedupe_key, still counts for the earlier one.
create or replace trigger pgbell_batch_move
  after update of @batch_id@ on @notifications@
  for each row when (old.@batch_id@ is not null and old.@batch_id@ is distinct from new.@batch_id@)
  execute function pgbell.keep_batch_totals();
