-- The app's own tables.
create table if not exists members (
  user_id bigint primary key,
  name text not null,
  email text not null,
  role text not null
);

create table if not exists approvals (
  id bigint primary key generated always as identity,
  name text not null,
  state text not null default 'open',
  decided_by bigint references members,
  asked_at timestamptz not null default now()
);

insert into members values (42, 'Ada', 'ada@example.com', 'approver'), (7, 'Grace', 'grace@example.com', 'approver')
on conflict do nothing;

-- Who should have which notification now. pgbell adds, updates and retracts them.
create or replace view approvals_due as
  select a.id as key, m.user_id as notifiable_id, jsonb_build_object(
    'title', 'Approve ' || a.name,
    'approval', a.id,
    'actions', '[{"id": "approved", "label": "Approve", "style": "primary"}, {"id": "declined", "label": "Decline"}]'::jsonb
  ) as data, a.asked_at as created_at -- Without it, requests that one look finds together have no order.
  from approvals a, members m where a.state = 'open' and m.role = 'approver';

select pgbell.watch('approval.due', 'approvals_due', keys => '{approvals.id}', recipients => '{members.user_id}');

-- What the buttons do. Of two approvers who click at once, the second is told why nothing happened.
create or replace function pgbell.on_action(notification jsonb, action text, claims jsonb) returns void
language plpgsql as $$
begin
  if notification ->> 'type' = 'approval.due' then
    update approvals a set state = action, decided_by = m.user_id from members m
    where a.id = (notification #>> '{data,approval}')::bigint and a.state = 'open'
      and m.user_id = (notification ->> 'notifiable_id')::bigint and m.role = 'approver';
    if not found then
      raise exception 'This is no longer yours to decide.' using errcode = 'PB409';
    end if;
  end if;
end $$;

-- A mail to each approver, if the request is still open after an hour.
insert into pgbell.rules (type, channel, by_default, delay) values ('approval.due', 'mail', true, '1 hour')
on conflict do nothing;

create or replace function pgbell.route_for(notifiable_id text, channel text, notifiable_type text, notification jsonb)
returns table (address text, options jsonb) language sql stable as $$
  select email, '{}'::jsonb from members where user_id::text = notifiable_id and channel = 'mail'
$$;
