-- Every kind of data that a database of schema version 1 can hold. It runs after that release's migrations. Never edit it.

create table users (id bigint primary key, email text);
insert into users values (42, 'ada@example.com');

create table notifications (
  id uuid primary key default gen_random_uuid(),
  notifiable_type text not null default 'user',
  notifiable_id bigint not null references users,
  type text not null,
  data jsonb not null default '{}',
  read_at timestamptz, seen_at timestamptz, clicked_at timestamptz, archived_at timestamptz,
  deliver_at timestamptz, surfaced_at timestamptz, expires_at timestamptz,
  dedupe_key text, batch_id bigint, via text[],
  created_at timestamptz not null default now(), updated_at timestamptz not null default now(),
  project_id integer, _delivery jsonb
);

insert into pgbell.installation (version, oldest_compatible_version, functions_hash, objects, table_schema, id_type)
values (1, 1, 'those of release 1', '{}', 'public', 'bigint');

insert into pgbell.batches (name, data) values ('Launch', '{"by": "marketing"}');
insert into pgbell.batch_totals (batch_id, sent, seen, read, clicked) values (1, 9, 5, 3, 1);

insert into notifications (id, notifiable_id, type, data, dedupe_key, batch_id, via, project_id, _delivery, created_at) values
  ('00000000-0000-7000-8000-000000000001', 42, 'unread', '{"title": "Ünïcode 🔔", "n": 123456789012345678}', 'key', 1,
    '{mail}', 7, '{"mail": {"tags": ["a"]}}', '2026-01-02 03:04:05.678901+00');
insert into notifications (notifiable_id, type, read_at, seen_at, clicked_at, archived_at, surfaced_at)
values (42, 'done with', '2026-01-03Z', '2026-01-03Z', '2026-01-03Z', '2026-01-04Z', '2026-01-02Z');
insert into notifications (notifiable_type, notifiable_id, type, data, deliver_at, expires_at)
values ('App\Models\Team', 42, 'scheduled', '"no object"', '2999-01-01Z', '2999-02-01Z');

insert into pgbell.subscriptions (topic, notifiable_id) values ('post:7', '42');
insert into pgbell.preferences (notifiable_id, type, channel, enabled) values ('42', 'offer', 'mail', false);
insert into pgbell.recipients (notifiable_id, timezone, locale, quiet_from, quiet_to)
values ('42', 'Europe/Stockholm', 'sv', '22:00', '07:00');
insert into pgbell.rules
  (type, channel, label, by_default, enabled, locked, delay, skip_if, fallback, digest, cap, cap_window, quiet_hours)
values ('comment', 'mail', 'Comments', true, true, false, '10 minutes', 'seen', 'sms', '1 hour', 5, '1 day', false);

insert into pgbell.routes (notifiable_id, channel, address, options, disabled_at, disabled_reason) values
  ('42', 'mail', 'ada@example.com', '{"locale": "en"}', null, null),
  ('42', 'sms', '+46700000000', '{}', '2026-01-05Z', 'barred');
insert into pgbell.templates (type, channel, locale, subject, body, options)
values ('comment', 'mail', 'sv', 'Ny kommentar', '**{{ data.title }}**', '{"action": "Läs"}');
insert into pgbell.deliveries
  (notification_id, notifiable_type, notifiable_id, type, channel, address, state, reason, attempts, history, run_at, finished_at)
values
  ('00000000-0000-7000-8000-000000000001', 'user', '42', 'unread', 'mail', 'ada@example.com', 'queued', 'retrying', 1,
    '[{"attempt": 1, "outcome": "retry"}]', '2999-01-01Z', null),
  (null, null, null, 'invite', 'sms', '+46700000000', 'failed', 'address_dead', 1, '[]', null, now());
insert into pgbell.delivery_signals (kind, id) values ('deleted', gen_random_uuid());
insert into pgbell.delivery_channels (channel) values ('mail');
insert into pgbell.unsubscribe_keys default values;

insert into pgbell.channel_cache (channel, message) values ('cache-score', '{}');
insert into pgbell.channel_leases values ('00000000-0000-7000-8000-000000000002', 1, '2999-01-01Z');
insert into pgbell.channel_seats values ('presence-room', '42', '00000000-0000-7000-8000-000000000002', 2);
insert into pgbell.channel_members (channel, user_id, user_info) values ('presence-room', '42', '{"name": "Ada"}');
insert into pgbell.channel_webhooks (channel, event) values ('presence-room', '{"name": "member_added"}');
insert into pgbell.presence_changes (event, channel, user_id) values ('join', 'presence-room', '42');

create function pgbell.route_for(notifiable_id text, channel text, notifiable_type text, notification jsonb)
returns table (address text, options jsonb) language sql stable as $$
  select email, '{}'::jsonb from public.users where id = notifiable_id::bigint
$$;
