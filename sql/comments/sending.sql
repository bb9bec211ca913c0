comment on function pgbell.wants(anycompatible, text, text, text, jsonb) is
  'Whether the recipient gets this type on this channel, by the rules and their preferences.';

comment on function pgbell.rule_for(text, text, jsonb) is
  'The rule in force for a type and channel: each setting from the most specific rule that has it.';

comment on function pgbell.batch_counts(bigint) is
  'How many rows of one batch were sent, seen, read and clicked.';

comment on table pgbell.subscriptions is 'Who follows which topic. pgbell.publish sends to them.';
comment on column pgbell.subscriptions.topic is 'Any name, such as post:7.';
comment on column pgbell.subscriptions.notifiable_type is 'The kind of recipient, such as user or team.';
comment on column pgbell.subscriptions.notifiable_id is 'The id of the recipient, as text.';
comment on column pgbell.subscriptions.created_at is 'When they began to follow it.';

comment on table pgbell.batches is 'Campaigns. A notification joins one by its batch_id, and deleting a batch retracts its rows.';
comment on column pgbell.batches.id is 'What notifications.batch_id holds.';
comment on column pgbell.batches.name is 'Shown in the console and in batch_stats.';
comment on column pgbell.batches.data is 'Any JSON of your own.';
comment on column pgbell.batches.created_at is 'When the batch was made.';
comment on column pgbell.batches.campaign_hash is 'Set by the console, so that it does not send the same campaign twice.';
comment on column pgbell.batches.counted_from is 'Totals from before this time are those of an earlier batch with the same id.';

comment on view pgbell.batch_stats is 'The figures of each batch. A row that is gone goes on counting as it last stood.';
comment on column pgbell.batch_stats.batch_id is 'The batch.';
comment on column pgbell.batch_stats.name is 'Its name.';
comment on column pgbell.batch_stats.created_at is 'When it was made.';
comment on column pgbell.batch_stats.sent is 'How many rows it has had.';
comment on column pgbell.batch_stats.seen is 'How many of them were seen.';
comment on column pgbell.batch_stats.read is 'How many of them were read.';
comment on column pgbell.batch_stats.clicked is 'How many of them were clicked.';
comment on column pgbell.batch_stats.open_rate is 'read / sent, from 0 to 1; null while sent is 0.';
comment on column pgbell.batch_stats.conversion_rate is 'clicked / sent, from 0 to 1; null while sent is 0.';

comment on table pgbell.preferences is 'What recipients have chosen. For each setting, the most specific row that has it wins.';
comment on column pgbell.preferences.notifiable_type is 'The kind of recipient, such as user or team.';
comment on column pgbell.preferences.notifiable_id is 'The id of the recipient, as text.';
comment on column pgbell.preferences.type is 'A type of notification, or * for any.';
comment on column pgbell.preferences.channel is 'A side channel, inbox for the bell, or * for any.';
comment on column pgbell.preferences.enabled is 'False mutes the type on the channel; null is no choice.';
comment on column pgbell.preferences.digest is 'daily or weekly gathers messages into one, and never sends each at once; null is no choice.';

comment on table pgbell.recipients is 'What pgbell knows of a recipient. Nobody needs a row here.';
comment on column pgbell.recipients.notifiable_type is 'The kind of recipient, such as user or team.';
comment on column pgbell.recipients.notifiable_id is 'The id of the recipient, as text.';
comment on column pgbell.recipients.timezone is 'An IANA name, for quiet hours and digests. Null means UTC.';
comment on column pgbell.recipients.locale is 'A language tag, which chooses among templates.';
comment on column pgbell.recipients.quiet_from is 'When quiet hours begin, in their zone.';
comment on column pgbell.recipients.quiet_to is 'When quiet hours end, in their zone.';
comment on column pgbell.recipients.digest_at is 'When their daily or weekly digest goes out, in their zone.';
comment on column pgbell.recipients.digest_day is 'The day of their weekly digest, from 1 for Monday to 7.';
comment on column pgbell.recipients.name is 'recipient.name in templates.';
comment on column pgbell.recipients.data is 'recipient.data in templates.';

comment on table pgbell.rules is 'How a type is sent on a channel. A null setting is taken from the next wider rule.';
comment on column pgbell.rules.type is 'A type of notification, or * for any.';
comment on column pgbell.rules.channel is 'A side channel, inbox for the bell, or * for any.';
comment on column pgbell.rules.label is 'The name of the type in the preferences pane.';
comment on column pgbell.rules.by_default is 'Sends on this side channel when a row has no via.';
comment on column pgbell.rules.enabled is 'Whether recipients without a preference get it; true by default.';
comment on column pgbell.rules.locked is 'Recipients can neither mute it nor put it in a digest of their own.';
comment on column pgbell.rules.delay is 'How long to wait before sending.';
comment on column pgbell.rules.skip_if is 'seen or read: do not send if the row is so by then. never undoes a wider rule.';
comment on column pgbell.rules.fallback is 'The channel to try when this one fails. none undoes a wider rule.';
comment on column pgbell.rules.digest is 'Gathers rows over this window, and sends one message. 0 undoes a wider rule.';
comment on column pgbell.rules.cap is 'The most messages to one recipient within cap_window.';
comment on column pgbell.rules.cap_window is 'What the cap counts over; a day by default.';
comment on column pgbell.rules.quiet_hours is 'False sends during the recipient''s quiet hours too.';
comment on column pgbell.rules.priority is 'Of a channel''s due deliveries, higher ones go first; 0 by default.';
comment on column pgbell.rules.from_code is 'The app''s definitions wrote this rule, and will overwrite or delete it.';
