comment on function pgbell.deliver(text, text, text, jsonb, jsonb, jsonb) is
  'Sends to a bare address, and answers the id of the delivery. It stores no notification, and no rule applies.';

comment on function pgbell.retry_deliveries(uuid[], text, jsonb) is
  'Queues failed deliveries again, by their ids or their channel, and answers how many.';

comment on table pgbell.routes is 'The addresses of recipients. There may be several on one channel, and each gets a delivery.';
comment on column pgbell.routes.notifiable_type is 'The kind of recipient, such as user or team.';
comment on column pgbell.routes.notifiable_id is 'The id of the recipient, as text.';
comment on column pgbell.routes.channel is 'The side channel, such as mail.';
comment on column pgbell.routes.address is 'Where to send: a mail address, URL, number or device token. It may be a credential.';
comment on column pgbell.routes.options is 'The channel''s options for this address.';
comment on column pgbell.routes.disabled_at is 'Set when the provider says that the address is gone. Clear it to send there again.';
comment on column pgbell.routes.disabled_reason is 'What the provider said.';
comment on column pgbell.routes.created_at is 'When the address was added.';
comment on column pgbell.routes.registered_at is 'When a device last registered itself.';
comment on column pgbell.routes.scope is 'The wall of the token that registered the device. It gets no push from outside it.';

comment on table pgbell.templates is 'What messages say, in Liquid. The most specific template is used.';
comment on column pgbell.templates.type is 'A type of notification, or * for any.';
comment on column pgbell.templates.channel is 'A side channel, inbox for the bell, or * for any side channel.';
comment on column pgbell.templates.locale is 'A language tag, or empty for any.';
comment on column pgbell.templates.subject is 'The subject or title.';
comment on column pgbell.templates.body is 'The text of the message.';
comment on column pgbell.templates.options is 'The channel''s options.';

comment on table pgbell.deliveries is 'The queue of the side channels, and its record: one message to one address. pgbell writes it.';
comment on column pgbell.deliveries.id is 'Ordered by time. Receivers deduplicate on it.';
comment on column pgbell.deliveries.notification_id is 'Null for a digest.';
comment on column pgbell.deliveries.notifiable_type is 'The kind of recipient; null for a bare address.';
comment on column pgbell.deliveries.notifiable_id is 'The id of the recipient; null for a bare address.';
comment on column pgbell.deliveries.type is 'The type of the notification, or of one in the digest.';
comment on column pgbell.deliveries.channel is 'The side channel.';
comment on column pgbell.deliveries.address is 'Null until the first attempt. It may be a credential.';
comment on column pgbell.deliveries.state is 'scheduled, queued, sending, sent, failed, skipped, cancelled, or digested, which shares the fate of digest_id.';
comment on column pgbell.deliveries.reason is 'Why it waits or was not sent, as a code.';
comment on column pgbell.deliveries.detail is 'The same, as a sentence.';
comment on column pgbell.deliveries.attempts is 'How often it was tried.';
comment on column pgbell.deliveries.failures is 'Failed attempts since the last retry by hand.';
comment on column pgbell.deliveries.history is 'The last 50 attempts, oldest first.';
comment on column pgbell.deliveries.provider_id is 'What the provider calls the message.';
comment on column pgbell.deliveries.payload is 'The row of deliver(), which is not in notifications. It has the hidden columns too.';
comment on column pgbell.deliveries.sibling_of is 'The first delivery of the same message, to another address.';
comment on column pgbell.deliveries.fallback_of is 'The delivery that failed, and caused this one.';
comment on column pgbell.deliveries.digest_id is 'The digest that it went into.';
comment on column pgbell.deliveries.digest_key is 'On a digest: the type of the rule that collects it, or the recipient''s choice, as in pgbell.daily.';
comment on column pgbell.deliveries.cap_key is 'The type of the rule against whose cap it counts.';
comment on column pgbell.deliveries.created_at is 'When it was made.';
comment on column pgbell.deliveries.due_at is 'What delays and digest windows count from.';
comment on column pgbell.deliveries.run_at is 'When a worker next looks at it.';
comment on column pgbell.deliveries.routed_at is 'When it passed the rules and got its address.';
comment on column pgbell.deliveries.finished_at is 'When it ended.';
comment on column pgbell.deliveries.handed_back is 'How often the provider''s account refused it, which costs no attempt.';
comment on column pgbell.deliveries.silent_since is 'Since when it has waited behind an address that does not answer.';
comment on column pgbell.deliveries.large is 'It is large, or slow to load, so a node takes it up by itself.';
comment on column pgbell.deliveries.priority is 'That of its rule.';
comment on column pgbell.deliveries.lease is 'Raised each time that it changes hands, so that a late outcome changes nothing.';
comment on column pgbell.deliveries.paused_by is 'The pause that it waits behind.';
comment on column pgbell.deliveries.recheck is 'A setting has changed since a node last decided on it.';

comment on column pgbell.rules.priority is 'Of a channel''s due deliveries, higher ones go first. 0 unless a wider rule sets it.';

comment on column pgbell.pauses.address_hash is 'Stands for the address in the key; empty without one.';
comment on column pgbell.pauses.wait_was_asked is 'The provider named the time, so a node that starts does not cut it short.';
comment on column pgbell.pauses.failures is 'The first failure, and each failed try since.';
comment on column pgbell.pauses.untried_until is 'When a delivery that the account has never refused may try it.';
comment on column pgbell.pauses.probe_id is 'The one delivery that was let through to try again.';
comment on column pgbell.pauses.sent is 'For a rate: how many were sent lately, by the second at which they stop counting.';
