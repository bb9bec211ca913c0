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
  after insert or update of digest, notifiable_type, notifiable_id, type, channel, tenant or delete on pgbell.preferences
  for each row execute function pgbell.signal_review('digest');

create or replace trigger review_rule
  after insert or update or delete on pgbell.rules
  for each row execute function pgbell.signal_review('by_default', 'enabled', 'locked', 'delay', 'digest', 'quiet_hours', 'priority');

create or replace trigger review_all_recipients
  after truncate on pgbell.recipients
  for each statement execute function pgbell.signal_review();

create or replace trigger review_all_preferences
  after truncate on pgbell.preferences
  for each statement execute function pgbell.signal_review();

create or replace trigger review_all_rules
  after truncate on pgbell.rules
  for each statement execute function pgbell.signal_review();

create or replace trigger announce
  after insert on pgbell.deliveries
  referencing new table as new_deliveries
  for each statement execute function pgbell.announce_deliveries();

create or replace trigger resume
  after delete on pgbell.pauses
  for each row execute function pgbell.signal_resumed();

create or replace trigger show_block
  before insert on pgbell.blocks
  for each row execute function pgbell.show_block_on_routes();

create or replace trigger show_lifted
  after delete on pgbell.blocks
  for each row execute function pgbell.show_block_on_routes();

create or replace trigger inherit_block
  before insert on pgbell.routes
  for each row when (new.disabled_at is null and new.channel = 'mail')
  execute function pgbell.keep_route_and_block_alike();

create or replace trigger lift_block
  after update of disabled_at on pgbell.routes
  for each row when (old.disabled_at is not null and new.disabled_at is null and old.address = new.address)
  execute function pgbell.keep_route_and_block_alike();
