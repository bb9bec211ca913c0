-- The triggers on pgbell's own tables. They are defined with the functions.

create or replace trigger retract_deleted
  after delete on pgbell.batches
  referencing old table as old_batches
  for each statement execute function pgbell.retract_batches();

create or replace trigger note_truncated
  before truncate on pgbell.batches
  for each statement execute function pgbell.retract_batches();

create or replace trigger retract_truncated
  after truncate on pgbell.batches
  for each statement execute function pgbell.retract_batches();

create or replace trigger keep_id
  after update of id on pgbell.batches
  for each row when (old.id <> new.id)
  execute function pgbell.refuse_batch_renumbering();

create or replace trigger check_zone
  before insert or update on pgbell.recipients
  for each row when (new.timezone is not null)
  execute function pgbell.check_zone();

create or replace trigger review_recipient
  after insert or update or delete on pgbell.recipients
  for each row execute function pgbell.signal_review('timezone', 'quiet_from', 'quiet_to', 'digest_at', 'digest_day');

create or replace trigger review_preference
  after insert or update of digest, notifiable_type, notifiable_id, type, channel or delete on pgbell.preferences
  for each row execute function pgbell.signal_review('digest');

create or replace trigger review_rule
  after insert or update or delete on pgbell.rules
  for each row execute function pgbell.signal_review('quiet_hours', 'locked');

create or replace trigger review_all_recipients
  after truncate on pgbell.recipients
  for each statement execute function pgbell.signal_review();

create or replace trigger review_all_preferences
  after truncate on pgbell.preferences
  for each statement execute function pgbell.signal_review();

create or replace trigger review_all_rules
  after truncate on pgbell.rules
  for each statement execute function pgbell.signal_review();
