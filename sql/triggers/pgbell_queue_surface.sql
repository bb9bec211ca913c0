create or replace trigger pgbell_queue_surface
  after update on @notifications@
  for each row
  when (new.deliver_at is null and (old.deliver_at is not null or new.surfaced_at > coalesce(old.surfaced_at, '-infinity')))
  execute function pgbell.signal_surfaced();
