-- A draft is a row as JSON, to be written for one recipient or for many.

-- The arguments of a sender as a draft. `reserved` columns have an argument of their own, or cannot be shared.
create or replace function pgbell.draft_of(
  type text, data jsonb, dedupe_key text, via text[], batch_id bigint, columns jsonb, reserved text[]
) returns jsonb
language plpgsql stable as $$
declare
  taken text;
begin
  columns := coalesce(columns, '{}');
  if jsonb_typeof(columns) <> 'object' then
    perform pgbell.fail(400, 'columns_invalid', 'columns is not a JSON object.', 'Write it as {"team_id": 7}.');
  elsif columns ? 'pgbell_tenant' then
    columns := pgbell.name_tenant_column(columns);
  end if;
  select name into taken from unnest(reserved || '{notifiable_id,notifiable_type,type,data,dedupe_key}') name
  where columns ? name;
  if found then
    perform pgbell.fail(400, 'columns_invalid', format('columns cannot set %s.', taken),
      'Use the argument of that name, or leave it out.');
  end if;
  return columns || jsonb_build_object('type', type, 'data', coalesce(data, '{}'))
    || jsonb_strip_nulls(jsonb_build_object('dedupe_key', dedupe_key, '@batch_id@', batch_id))
    || case when via is null then '{}' else jsonb_build_object('via', via) end;
end $$;

-- New data for a row that stays as it is otherwise. An action that was taken must not be offered again.
create or replace function pgbell.with_action_taken(stored jsonb, given jsonb) returns jsonb
language sql immutable as $$
  select case
    when stored -> 'action_taken' <> 'null' and jsonb_typeof(given) = 'object'
    then given || jsonb_build_object('action_taken', stored -> 'action_taken')
    else given
  end
$$;

-- Writes `draft` once with each of `variants` laid over it, in one statement. The variants have the same keys, and name
-- the recipients. Where the recipient has a row with that dedupe_key, the row takes the given columns, and `on_repeat`
-- tells the rest, beside the sender's `options` for a group:
--   loud          it comes back on top, unread
--   quiet         it keeps its place, its marks and the action taken
--   if_changed    as loud, but only if a column would change
--   muted         as quiet, and a row that is not a muted one stays where it is; `repeated` then has the ids
create or replace function pgbell.store_draft(
  draft jsonb, variants jsonb[], on_repeat text, options jsonb default '{}', out written bigint, out id uuid, out repeated uuid[]
)
language plpgsql set search_path = @user_search_path@ set timezone = @time_zone@ set jit = off as $$
declare
  first_row constant jsonb := draft || variants[1];
  given constant text[] := array(select jsonb_object_keys(first_row));
  names constant text[] := pgbell.with_basic_columns(given);
  replaced constant text[] := array(
    select unnest(given) except select unnest('{id,notifiable_type,notifiable_id,dedupe_key,created_at}'::text[])
  );
  -- The log knows a row that surfaces by a surfaced_at past its former place, also twice in one transaction.
  surfacing constant jsonb := jsonb_build_object(
    'surfaced_at', $sql$greatest(clock_timestamp(), @listed_at@ + interval '1 microsecond')$sql$,
    'read_at', 'null', 'seen_at', 'null', 'clicked_at', 'null', 'archived_at', 'null', 'deliver_at', 'null'
  );
  is_quiet constant boolean := on_repeat in ('quiet', 'muted');
  new_data text := replace('@data@', 'n.data', 'excluded.data');
  assignments jsonb;
  set_list text;
  condition text := 'true';
  on_conflict text;
  upsert text;
begin
  if first_row ->> 'dedupe_key' is not null then
    if is_quiet or options -> 'group' = 'true' then
      new_data := format('pgbell.repeated_data(@data@, %s, greatest(n.read_at, n.archived_at), %L)', new_data,
        options - 'except' || jsonb_build_object('quiet', is_quiet));
    end if;
    -- An expiry that has passed, but was not acted on yet, must not take the news along.
    assignments := '{"updated_at": "now()", "expires_at": "case when n.expires_at > now() then n.expires_at end"}'
      || case when is_quiet then '{}' else surfacing end
      || (select jsonb_object_agg(name, case name when 'data' then new_data else format('excluded.%I', name) end) from unnest(replaced) name)
      || case when on_repeat <> 'muted' then '{}'::jsonb
        else '{"deliver_at": "case when pgbell.is_muted_row(n.deliver_at) then excluded.deliver_at else n.deliver_at end"}' end;
    set_list := (select string_agg(format('%I = %s', key, value), ', ') from jsonb_each_text(assignments));
    if on_repeat = 'if_changed' then
      condition := (
        select string_agg(case name
          when 'data' then format('(@data@)::text is distinct from pgbell.with_action_taken(@data@, %s)::text', new_data)
          else format('n.%1$I::text is distinct from excluded.%1$I::text', name)
        end, ' or ')
        from unnest(replaced) name
      );
    end if;
    on_conflict := format('on conflict (dedupe_key, notifiable_id, notifiable_type) do update set %s where %s', set_list, condition);
  end if;
  if on_conflict is null or pgbell.has_dedupe_index() then
    upsert := format(
      'written as (insert into %1$s as n (%2$s) select %2$s from (%3$s) typed %4$s returning n.id, n.xmax <> 0 as is_repeat)',
      @notifications_name@, pgbell.quote_names(names), pgbell.typed_rows_sql(names), on_conflict
    );
  else
    perform pgbell.lock_dedupe_key(first_row);
    upsert := pgbell.upsert_without_index_sql(names, set_list, condition);
  end if;
  execute format('with %s select count(*), (select id from written limit 1), array_agg(id) filter (where is_repeat and $3) from written', upsert)
  into written, id, repeated using variants, draft, on_repeat = 'muted';
end $$;
