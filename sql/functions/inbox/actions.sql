-- Actions: the buttons that a row offers in data.actions. The row's lock and data.action_taken make the hook run once.

-- Locks the row. If it offers the action and none was taken, `document` is the row as JSON. `is_taken` says that this
-- action was taken before, and `in_code` that the app's definitions have a function for it.
create or replace function pgbell.open_action(
  recipient_type text, recipient_id text, id uuid, action text, options jsonb, out is_taken boolean, out in_code boolean, out document jsonb
)
language plpgsql set search_path = @user_search_path@ set timezone = @time_zone@ set row_security = off as $$
#variable_conflict use_variable
declare
  taken text;
  is_offered boolean;
begin
  if pgbell.lock_in_scope(recipient_type, recipient_id, id, options) then
    select @data@ ->> 'action_taken', pgbell.offered_id(@data@, action) is not null,
      exists (select from pgbell.definitions d where d.type = n.type::text and action = any (d.actions))
    into taken, is_offered, in_code from @notifications@ n
    where n.id = id and n.notifiable_type = recipient_type and n.notifiable_id = pgbell.to_id(recipient_id) and n.deliver_at is null
    for no key update of n;
  end if;
  is_taken := coalesce(taken = action, false);
  if is_taken or is_offered is not true then
    return;
  elsif taken is not null then
    perform pgbell.fail(409, 'action_taken', 'Another action has been taken on this notification.',
      'Its data.action_taken says which.');
  end if;

  -- The hook gets hidden columns too. In an adopted table, only the rendered row has its data as JSON and its times with a zone.
  select pgbell.parse_json(to_json(n.*)::text) || case when @adopted@ then pgbell.parse_json(pgbell.render(n.*)) else '{}' end
  into document from @notifications@ n where n.id = id and not pgbell.cannot_fit(n.*, pgbell.max_item_bytes());
  if document is null then
    perform pgbell.fail(409, 'action_refused', 'The notification is too large, or cannot be printed.', 'Keep a row under 16 MiB.');
  end if;
end $$;

-- The action's id as the row spells it, which may be a number.
create or replace function pgbell.offered_id(data jsonb, action text) returns jsonb
language sql immutable as $$
  select offer -> 'id' from jsonb_path_query(data, 'strict $.actions[*]', silent => true) offer where offer ->> 'id' = action limit 1
$$;

-- Sets data.action_taken and marks the row read. It works on the row as the action left it, which may be deleted.
create or replace function pgbell.record_action(id uuid, offered_id jsonb) returns void
language plpgsql set search_path = @user_search_path@ set timezone = @time_zone@ set row_security = off as $$
#variable_conflict use_variable
begin
  update @notifications@ n set
    data = case jsonb_typeof(@data@) when 'object' then @data@ else '{}' end || jsonb_build_object('action_taken', offered_id),
    read_at = coalesce(n.read_at, now()), updated_at = now()
  where n.id = id;
end $$;

create or replace function pgbell.take_action(
  notifiable_id anycompatible, id uuid, action text, claims jsonb default '{}',
  notifiable_type text default 'user', options jsonb default '{}'
) returns boolean
language plpgsql security definer
set search_path = @user_search_path@ set timezone = @time_zone@ set row_security = off as $$
#variable_conflict use_variable
declare
  opened constant record := pgbell.open_action(notifiable_type, notifiable_id::text, id, action, options);
begin
  if opened.document is null then
    return opened.is_taken;
  elsif opened.in_code then
    perform pgbell.fail(409, 'action_refused', 'This action is a function in the app''s code, which does not run here.',
      'Take it through a node that has the app''s definitions.');
  elsif exists (select from pgbell.running_actions r where r.notification_id = id and r.until > clock_timestamp()) then
    perform pgbell.fail(409, 'action_refused', 'Another action is being carried out on this notification.', 'Fetch the row again shortly.');
  end if;
  perform pgbell.on_action(opened.document, action, coalesce(claims, '{}'));
  perform pgbell.record_action(id, pgbell.offered_id(opened.document -> 'data', action));
  return true;
end $$;

comment on function pgbell.take_action is
  'Calls the hook on_action, sets data.action_taken and marks the row read, once. False if the inbox has no row that offers the action.';

-- `take_action` for REST. It answers the row, which is null if there is none, or the error that rolled the action
-- back. The node decides whether the user may see that error. An error that a retry may cure is raised instead.
create or replace function pgbell.answer_action(
  recipient_type text, recipient_id text, id uuid, action text, claims text, scope jsonb,
  out item text, out error_state text, out error_message text, out error_detail text
)
language plpgsql security definer set search_path = @user_search_path@ as $$
declare
  former_item constant text := pgbell.inbox_item(recipient_type, recipient_id, id, scope);
  context text;
begin
  begin
    if former_item is null
      or not pgbell.take_action(recipient_id, id, action, pgbell.parse_json(claims), recipient_type, scope) then
      return;
    end if;
    -- Deferred constraints are checked now, so that their error is caught below and does not reach the browser.
    set constraints all immediate;
  exception when others or assert_failure or query_canceled then
    get stacked diagnostics context = pg_exception_context, error_detail = pg_exception_detail;
    if sqlstate ~ '^(55P03|40001|40P01|53|57|25006)' and strpos(split_part(context, E'\n', 1), 'RAISE') = 0 then
      raise;
    end if;
    error_state := sqlstate;
    error_message := pgbell.printable(left(sqlerrm, 1000));
    error_detail := pgbell.printable(left(error_detail, 100));
    return;
  end;
  item := pgbell.item_after_action(recipient_type, recipient_id, id, action, scope, former_item);
end $$;

-- The row after an action. If that moved it out of the inbox or the scope, the caller may no longer see it, and gets the
-- former row with the action marked as taken.
create or replace function pgbell.item_after_action(recipient_type text, recipient_id text, id uuid, action text, scope jsonb, former_item text)
returns text
language plpgsql as $$
begin
  return coalesce(pgbell.inbox_item(recipient_type, recipient_id, id, scope), (
    select pgbell.flag_if_templated(former ->> 'type', (
      jsonb_set(former, '{data,action_taken}', to_jsonb(action))
      || jsonb_build_object('read_at', coalesce(nullif(former -> 'read_at', 'null'), to_jsonb(now())))
    )::text)
    from pgbell.parse_json(btrim(former_item, pgbell.template_flag())) former
  ));
end $$;

-- A function in the app's code may itself write to the row, so it runs under a lease and not under the row's lock.
-- This takes the lease. It answers no row unless the action can be taken and the row has one of `types`. `is_held` is
-- false while another request has the lease.
create or replace function pgbell.begin_action(
  recipient_type text, recipient_id text, id uuid, action text, scope jsonb, types jsonb, new_holder uuid, lease interval
) returns table (is_held boolean, document text, former_item text)
language plpgsql security definer set search_path = pg_catalog, pg_temp as $$
declare
  opened record;
begin
  former_item := pgbell.inbox_item(recipient_type, recipient_id, id, scope);
  opened := pgbell.open_action(recipient_type, recipient_id, id, action, scope);
  if former_item is not null and types ? (opened.document ->> 'type') then
    insert into pgbell.running_actions as r values (id, new_holder, clock_timestamp() + lease)
    on conflict (notification_id) do update set holder = excluded.holder, until = excluded.until where r.until <= clock_timestamp();
    is_held := found;
    document := opened.document;
    return next;
  end if;
exception when sqlstate 'PB409' then
  -- The node goes on to `answer_action`, which reports this error.
  return;
end $$;

-- Renews the lease. A `lease` of 0 ends it, and also deletes the leases that dead nodes have left.
create or replace function pgbell.hold_action(id uuid, own_holder uuid, lease interval) returns void
language sql security definer set search_path = pg_catalog, pg_temp as $$
  update pgbell.running_actions r set until = clock_timestamp() + lease where (r.notification_id, r.holder) = (id, own_holder);
  delete from pgbell.running_actions r where lease = '0' and r.notification_id in (
    select o.notification_id from pgbell.running_actions o where o.holder = own_holder or o.until < now() - interval '1 hour' for update skip locked
  );
$$;

-- Records that the function has run, and answers the row.
create or replace function pgbell.end_action(recipient_type text, recipient_id text, id uuid, action text, scope jsonb, former_item text)
returns text
language plpgsql security definer set search_path = pg_catalog, pg_temp as $$
begin
  perform pgbell.record_action(id, to_jsonb(action));
  return pgbell.item_after_action(recipient_type, recipient_id, id, action, scope, former_item);
end $$;
