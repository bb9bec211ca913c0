create or replace function pgbell.read_send_options(options jsonb, out on_repeat text, out grouped boolean)
language plpgsql stable as $$
begin
  if jsonb_typeof(options) <> 'object' or exists (
    select from jsonb_each(options) o where o.key not in ('quiet', 'group') or jsonb_typeof(o.value) <> 'boolean'
  ) then
    perform pgbell.fail(400, 'options_invalid', format('The options %s are not known.', left(options::text, 100)),
      'The options are {"quiet": true} and {"group": true}. Values for the row go in columns.');
  end if;
  on_repeat := case when options -> 'quiet' = 'true' then 'quiet' else 'loud' end;
  grouped := coalesce(options -> 'group' = 'true', false);
end $$;

-- notify() for any arguments and any table.
create or replace function pgbell.notify_with_draft(recipient_type text, recipient_id text, draft jsonb, options jsonb) returns uuid
language plpgsql set search_path = pg_catalog, pg_temp as $$
declare
  recipient constant jsonb := jsonb_build_object('notifiable_id', recipient_id, 'notifiable_type', recipient_type);
  chosen constant record := pgbell.read_send_options(options);
begin
  perform pgbell.check_rows(array[draft || recipient], '{notifiable_id,notifiable_type,type}');
  if chosen.grouped then
    draft := pgbell.as_group_draft(draft);
  end if;
  if pgbell.wants(recipient_id, draft ->> 'type', 'inbox', recipient_type) then
    return (pgbell.write_draft(draft, array[recipient], chosen.on_repeat, chosen.grouped)).id;
  end if;
  -- A muted row is gone once its mail is sent, and each tick of a progress bar must not become another.
  if chosen.on_repeat = 'loud' then
    perform pgbell.write_muted(draft, array[recipient], chosen.grouped);
  end if;
  return null;
end $$;

-- Whether the statements in notify() do to this table what `write_draft` would. It is declared IMMUTABLE to be answered
-- once per plan; a plan that names the table as a regclass is made anew when the table or its indexes change.
create or replace function pgbell.suits_static_statements(relation regclass) returns boolean
language sql immutable as $$
  select pgbell.has_dedupe_index() and count(*) = 8
  from pg_catalog.pg_attribute a
  where a.attrelid = relation and a.attgenerated = '' and case
    when a.attname in ('id', 'created_at', 'updated_at') then a.atthasdef
    when a.attname in ('notifiable_type', 'type') then a.atttypid in ('text'::regtype, 'varchar'::regtype)
    when a.attname in ('dedupe_key', 'via', '@batch_id@') then
      not a.atthasdef and a.atttypid = any ('{text,varchar,text[],int8}'::regtype[])
  end
$$;

-- `write_draft` builds and plans its SQL on each call, which costs several times the INSERT. So the usual call has static
-- statements here, whose plans are kept. Whatever might be refused or muted goes the other way.
create or replace function pgbell.notify(
  notifiable_id anycompatible, type text, data jsonb default '{}', dedupe_key text default null,
  notifiable_type text default 'user', via text[] default null, batch_id bigint default null,
  columns jsonb default '{}', options jsonb default '{}'
) returns uuid
language plpgsql security definer
set search_path = @user_search_path@ set timezone = @time_zone@ set row_security = off as $$
#variable_conflict use_column
<<own>>
declare
  typed_id constant @id_type@ := pgbell.to_id(notifiable_id::text);
  recipient_id constant text := typed_id;
  is_usual boolean := pgbell.suits_static_statements(@notifications_name@::regclass)
    and columns = '{}'::jsonb and (options = '{}'::jsonb or options = '{"quiet": true}'::jsonb) and data <> 'null'::jsonb
    and length(recipient_id) between 1 and 255 and length(notifiable_type) between 1 and 255
    and length(type) between 1 and 255 and (dedupe_key is null or length(dedupe_key) between 1 and 255)
    and (via is null or via::text ~ '^[{][[:alnum:]_,.-]*[}]$' and via::text !~ 'NULL');
  row_id uuid;
begin
  if is_usual then
    perform from pgbell.preferences p where p.notifiable_id = own.recipient_id and p.channel in ('inbox', '*') and not p.enabled
    union all
    select from pgbell.rules r where r.channel in ('inbox', '*') and not r.enabled;
    is_usual := not found or pgbell.wants(recipient_id, type, 'inbox', notifiable_type);
  end if;

  if is_usual is not true then
    return pgbell.notify_with_draft(notifiable_type, coalesce(recipient_id, notifiable_id::text),
      pgbell.draft_of(type, data, dedupe_key, via, batch_id, columns, '{}'), options);
  elsif dedupe_key is null then
    insert into @notifications@ as n (notifiable_type, notifiable_id, type, data, via, @batch_id@)
    values (notify.notifiable_type, own.typed_id, notify.type, notify.data, notify.via, notify.batch_id)
    returning n.id into row_id;
  elsif options = '{}'::jsonb then
    insert into @notifications@ as n (notifiable_type, notifiable_id, type, data, via, @batch_id@, dedupe_key)
    values (notify.notifiable_type, own.typed_id, notify.type, notify.data, notify.via, notify.batch_id, notify.dedupe_key)
    on conflict (dedupe_key, notifiable_id, notifiable_type) do update
    set type = excluded.type, data = excluded.data, updated_at = now(),
      via = case when notify.via is null then n.via else excluded.via end,
      @batch_id@ = case when notify.batch_id is null then n.@batch_id@ else excluded.@batch_id@ end,
      expires_at = case when n.expires_at > now() then n.expires_at end,
      surfaced_at = greatest(clock_timestamp(), @listed_at@ + interval '1 microsecond'),
      read_at = null, seen_at = null, clicked_at = null, archived_at = null, deliver_at = null
    returning n.id into row_id;
  else
    insert into @notifications@ as n (notifiable_type, notifiable_id, type, data, via, @batch_id@, dedupe_key)
    values (notify.notifiable_type, own.typed_id, notify.type, notify.data, notify.via, notify.batch_id, notify.dedupe_key)
    on conflict (dedupe_key, notifiable_id, notifiable_type) do update
    set type = excluded.type, updated_at = now(),
      data = pgbell.with_action_taken(@data@, (select @data@ from (select excluded.data) n)),
      via = case when notify.via is null then n.via else excluded.via end,
      @batch_id@ = case when notify.batch_id is null then n.@batch_id@ else excluded.@batch_id@ end,
      expires_at = case when n.expires_at > now() then n.expires_at end
    returning n.id into row_id;
  end if;
  return row_id;
end $$;

comment on function pgbell.notify(anycompatible, text, jsonb, text, text, text[], bigint, jsonb, jsonb) is
  'Sends one notification. Answers the row''s id, or null if the recipient has muted the inbox for this type.';
