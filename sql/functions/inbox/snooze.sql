-- Snoozed rows may be shown to their recipient; rows that the sender has scheduled may not. Both have `deliver_at`.

create or replace function pgbell.is_snoozed(id uuid, deliver_at timestamptz) returns boolean
language sql stable as $$
  select exists (select from pgbell.snoozes s where s.id = is_snoozed.id and s.until = deliver_at)
$$;

create or replace function pgbell.snooze(
  notifiable_id anycompatible, id uuid, until timestamptz, notifiable_type text default 'user', options jsonb default '{}'
) returns boolean
language plpgsql security definer
set search_path = @user_search_path@ set timezone = @time_zone@ set row_security = off as $$
#variable_conflict use_variable
declare
  as_unread constant boolean := coalesce(options -> 'unread' = 'true', false);
  former_time timestamptz;
  stored_time timestamptz;
begin
  if until is null then
    perform pgbell.fail(400, 'until_missing', 'The snooze has no end.', 'Pass the time at which the row should return.');
  end if;
  if jsonb_typeof(options -> 'unread') not in ('boolean', 'null') then
    perform pgbell.fail(400, 'options_invalid', 'The option "unread" is not a boolean.', 'Write {"unread": true}.');
  end if;
  if not pgbell.lock_in_scope(notifiable_type, notifiable_id::text, id, options) then
    return false;
  end if;
  select n.deliver_at into former_time from @notifications@ n
  where n.id = id and n.notifiable_type = notifiable_type and n.notifiable_id = pgbell.to_id(notifiable_id::text)
  for no key update;
  if not found or (former_time is not null and not pgbell.is_snoozed(id, former_time)) then
    return false;
  end if;
  update @notifications@ n set
    deliver_at = until,
    read_at = case when not as_unread then n.read_at end,
    archived_at = case when not as_unread then n.archived_at end,
    updated_at = case when n.deliver_at = until then n.updated_at else now() end
  where n.id = id returning n.deliver_at into stored_time;
  if not found then
    return false;
  end if;
  if stored_time is not null then
    insert into pgbell.snoozes (id, until) values (id, stored_time)
    on conflict on constraint snoozes_pkey do update set until = excluded.until;
  end if;
  return true;
end $$;

comment on function pgbell.snooze is
  'Hides a row until that time, when it comes back on top. With the option {"unread": true} it comes back unread and unarchived.';

create or replace function pgbell.unsnooze(
  notifiable_id anycompatible, id uuid, notifiable_type text default 'user', options jsonb default '{}'
) returns boolean
language plpgsql security definer
set search_path = @user_search_path@ set timezone = @time_zone@ set row_security = off as $$
#variable_conflict use_variable
declare
  typed_id constant @id_type@ := pgbell.to_id(notifiable_id::text);
  hidden_until timestamptz;
begin
  if not pgbell.lock_in_scope(notifiable_type, notifiable_id::text, id, options) then
    return false;
  end if;
  select n.deliver_at into hidden_until from @notifications@ n
  where n.id = id and n.notifiable_type = notifiable_type and n.notifiable_id = typed_id for no key update;
  if hidden_until is null then
    return found;
  end if;
  -- The entry stays, since it tells Echo that the row is not new.
  update pgbell.snoozes s set until = pgbell.clock() where s.id = id and s.until = hidden_until;
  if found then
    update @notifications@ n set deliver_at = null, surfaced_at = now(), updated_at = now() where n.id = id;
  end if;
  return found;
end $$;

comment on function pgbell.unsnooze is
  'Brings a snoozed row back on top now. False if the inbox has no such row, or its sender has scheduled it.';
