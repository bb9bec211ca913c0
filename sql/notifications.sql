-- Your table, as `pgbell migrate` makes it before it adds the triggers.
-- This runs by itself in psql, any number of times. Add columns, constraints and foreign keys as you like.

create table if not exists notifications (
  -- A version 7 UUID, ordered by time. It is spelled out so that it needs nothing of pgbell.
  id uuid primary key default uuid_in(textout((OVERLAY(lpad(to_hex(int8((EXTRACT(epoch FROM clock_timestamp()) * 4096000.0))), 15, chr(48)) PLACING chr(55) FROM 13 FOR 0) || substr(textin(uuid_out(gen_random_uuid())), 20)))),
  notifiable_type text not null default 'user',
  notifiable_id text not null,
  type text not null,
  data jsonb not null default '{}',
  read_at timestamptz,
  seen_at timestamptz,
  clicked_at timestamptz,
  archived_at timestamptz,
  deliver_at timestamptz,
  surfaced_at timestamptz,
  expires_at timestamptz,
  dedupe_key text,
  batch_id bigint,
  via text[],
  created_at timestamptz not null default now(),
  updated_at timestamptz not null default now()
);

create index if not exists notifications_inbox_idx
  on notifications (notifiable_id, notifiable_type, (coalesce(surfaced_at, created_at)), id);

create index if not exists notifications_unread_idx
  on notifications (notifiable_id, notifiable_type, (coalesce(surfaced_at, created_at)), id) where read_at is null and archived_at is null and deliver_at is null;

create unique index if not exists notifications_dedupe_idx
  on notifications (dedupe_key, notifiable_id, notifiable_type);

create index if not exists notifications_deliver_at_idx
  on notifications (deliver_at) where deliver_at is not null;

create index if not exists notifications_expires_at_idx
  on notifications (expires_at) where expires_at is not null;

create index if not exists notifications_batch_idx
  on notifications (batch_id) where batch_id is not null;
