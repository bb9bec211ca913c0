-- Notes the rows that the view has now: to be sent if `backfill`, and else as not to be sent.
create or replace function pgbell.take_first_look(watch pgbell.watch_definitions, backfill boolean) returns void
language plpgsql as $$
begin
  if backfill then
    delete from pgbell.watch_rows r where r.type = watch.type and r.state = 'preexisting';
  end if;
  perform pgbell.look_at_view(watch, null, null, preexisting => not backfill);
exception
  when insufficient_privilege then
    perform pgbell.fail(403, 'view_forbidden', format('The role %I cannot read all of %s: %s.', current_user, watch.view_name, sqlerrm),
      'Grant it select on the view. Row-level security must not bind the view''s owner.');
  when sqlstate 'PB400' or transaction_rollback or lock_not_available then
    raise;
  when others then
    perform pgbell.fail(400, 'view_failed', format('The view %s failed: %s.', watch.view_name, left(sqlerrm, 500)),
      'Mend it, so that all of it can be selected. Its functions find tables in its own schema and in public.');
end $$;

create or replace function pgbell.watch(
  type text, view text, keys text[] default '{}', recipients text[] default '{}', options jsonb default '{}'
) returns void
language plpgsql security definer set search_path = pg_catalog, pg_temp set row_security = off set jit = off
set quote_all_identifiers = off as $$
#variable_conflict use_column
declare
  chosen constant record := pgbell.read_watch_options(options);
  view_id constant regclass := pgbell.find_relation(pgbell.split_name(view), '{}');
  new_sources jsonb;
  definition pgbell.watch_definitions;
  unnamed regclass[];
  obstacle text;
  is_first boolean;
  may_have_missed_rows boolean;
begin
  if coalesce(length(type), 0) not between 1 and 255 then
    perform pgbell.fail(400, 'value_invalid', 'type is not a text of 1 to 255 characters.', 'Give the type of the notifications.');
  elsif view_id is null then
    perform pgbell.fail(400, 'view_missing', format('There is no view %s.', left(view, 200)), 'Create it first. It cannot be temporary.');
  end if;
  perform pgbell.check_watch_view(view_id::text);
  perform pgbell.check_watch_column_types(view_id);
  new_sources := pgbell.read_watch_sources(type, view_id, keys, recipients);
  perform pgbell.close_to_data_api(view_id) from pg_class c where c.oid = view_id and c.relkind in ('v', 'm');
  if exists (select from pg_attribute a where a.attrelid = view_id and a.attname in ('type', 'dedupe_key')) then
    raise warning 'A watch sets type and dedupe_key itself, and ignores those columns of %.', view_id;
  end if;

  insert into pgbell.watch_definitions (type, view_name, sources, keep, timeout, time_zone)
  values (watch.type, view_id::text, '[]', chosen.keep, chosen.timeout, current_setting('timezone')) on conflict do nothing;
  is_first := found;
  -- This waits for a step that is under way, before any table of the user's is locked.
  select w.next_look_at is not null or exists (select from pgbell.watch_faults f where f.type = w.type and not f.is_new_table) into may_have_missed_rows
  from pgbell.watch_definitions w where w.type = watch.type for update;
  update pgbell.watch_definitions w
  set view_name = view_id::text, sources = new_sources, every = chosen.every, keep = chosen.keep, timeout = chosen.timeout,
    next_look_at = pgbell.clock() + chosen.every, rests_until = null
  where w.type = watch.type returning w.* into definition;

  select coalesce(array_agg(t.relation), '{}'), min(t.name || ', which ' || t.obstacle) into unnamed, obstacle
  from pgbell.watch_unnamed_tables t where t.type = watch.type;
  obstacle := coalesce('reads ' || obstacle, case when new_sources = '[]' and chosen.every is null then
    coalesce(pgbell.untraceable_part_of(view_id), case when unnamed = '{}' then 'reads no table' end)
  end);
  if obstacle is not null then
    perform pgbell.fail(400, 'source_missing', format('The view %s, so no trigger can tell of its changes.', obstacle),
      'Have the view read at an interval, as in options => ''{"every": "1 minute"}''.');
  end if;

  if is_first then
    delete from pgbell.watch_changes c where c.type = watch.type;
  end if;
  -- A row that appeared under the former definition is news, even if no trigger could tell of it.
  if chosen.backfill or not may_have_missed_rows then
    perform pgbell.take_first_look(definition, chosen.backfill);
  end if;
  if is_first then
    -- Notifications that an earlier watch of this type left are taken over, and not sent again. No row has the hash 0.
    update pgbell.watch_rows r set state = 'sent', hash = 0, draft = null, changed_at = null, notification_id = n.id
    from @notifications@ n
    where r.type = watch.type and n.dedupe_key in (pgbell.watch_dedupe_key(r.type, r.key), pgbell.tenant_key(pgbell.watch_dedupe_key(r.type, r.key), nullif(r.tenant, '*')))
      and n.notifiable_id::text = r.notifiable_id and n.notifiable_type::text = r.notifiable_type;
  end if;
  update pgbell.watch_rows r set retry_at = now() where r.type = watch.type and r.failures > 0 and r.changed_at is not null;

  -- Making triggers blocks writers until the commit, so it comes last. A node then looks at the whole view again.
  perform pgbell.detach_watch(type, new_sources || case when exists (
    select from pg_trigger t where t.tgname = pgbell.marking_source(watch.type, null) ->> 'trigger'
      and t.tgrelid not in (select pgbell.table_and_descendants(relation) from unnest(unnamed) relation)
  ) then '[]' else pgbell.marking_source(type, null) end);
  perform pgbell.attach_watch(watch.type, pgbell.marking_source(watch.type, relation)) from unnest(unnamed) relation;
  perform pgbell.attach_watch(watch.type, source) from jsonb_array_elements(new_sources) source;
  insert into pgbell.watch_changes (type) values (watch.type);
end $$;

comment on function pgbell.watch(text, text, text[], text[], jsonb) is
  'Keeps the notifications of a type in line with a view. The view runs as pgbell''s owner, so this call is worth that role''s rights.';

create or replace function pgbell.unwatch(type text, options jsonb default '{}') returns boolean
language plpgsql security definer set search_path = pg_catalog, pg_temp as $$
#variable_conflict use_variable
declare
  was_watched boolean;
begin
  delete from pgbell.watch_definitions w where w.type = type;
  was_watched := found;
  delete from pgbell.watch_rows r where r.type = type;
  was_watched := pgbell.detach_watch(type, '[]') or was_watched;
  delete from pgbell.watch_changes c where c.type = type;
  return was_watched;
end $$;

comment on function pgbell.unwatch(text, jsonb) is
  'Removes a watch and its triggers, and leaves its notifications. Answers whether there was one.';
