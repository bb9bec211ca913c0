-- A group is one row that counts its calls: "Ada and 4 others commented". The sum is made in the UPDATE, under the
-- row's lock, and so is exact however many call at once.

-- One call's data as a group of its own.
create or replace function pgbell.group_of_one(data jsonb) returns jsonb
language sql immutable as $$
  select data || jsonb_build_object('count', 1) || case
    when data -> 'actor' <> 'null' then jsonb_build_object('actors', jsonb_build_array(data -> 'actor'), 'actor_count', 1)
    else '{"actors": [], "actor_count": 0}'
  end
$$;

-- A call's data as it is stored, by the call's options, which are checked here. `topic` is that of publish().
create or replace function pgbell.data_to_send(data jsonb, dedupe_key text, options jsonb, topic text) returns jsonb
language plpgsql stable as $$
declare
  max_items constant integer := 20;
  is_group constant boolean := coalesce(options -> 'group' = 'true', false);
begin
  if jsonb_typeof(options) <> 'object' or options - '{quiet,group,items,except,thread}'::text[] <> '{}'
    or jsonb_typeof(options -> 'quiet') <> 'boolean' or jsonb_typeof(options -> 'group') <> 'boolean' then
    perform pgbell.fail(400, 'options_invalid', format('The options %s are not known.', left(options::text, 100)),
      'The options are quiet and group, which are true or false, items, except and thread. Values for the row go in columns.');
  elsif options ? 'items' and not (is_group and options @@ 'strict $.items >= 1 && $.items == $.items.floor()' and options -> 'items' <= to_jsonb(max_items)) is true then
    perform pgbell.fail(400, 'options_invalid', 'items is not a whole number from 1 to 20, or the call is no group.', 'Write {"group": true, "items": 5}.');
  elsif options ? 'except' and (jsonb_typeof(options -> 'except') <> 'array' or options #> '{except,10000}' is not null
    or options @? 'strict $.except[*] ? (@.type() != "string" && @.type() != "number")') then
    perform pgbell.fail(400, 'options_invalid', 'except is not a list of up to 10,000 ids.', 'Write {"except": [7, 9]}.');
  elsif options ? 'thread' and (topic is null or jsonb_typeof(options -> 'thread') <> 'string' or length(options ->> 'thread') not between 1 and 255) then
    perform pgbell.fail(400, 'options_invalid', 'thread is not a label of 1 to 255 characters, or the call has no topic.',
      'Give publish() {"thread": "ENG-12"}. Elsewhere, set data.thread to {"topic": "issue:12", "label": "ENG-12"}.');
  elsif is_group and dedupe_key is null then
    perform pgbell.fail(400, 'dedupe_key_missing', 'A group needs a dedupe_key.', 'Pass the key that its calls share, such as dedupe_key => ''post:7''.');
  elsif (is_group or options ? 'thread') and jsonb_typeof(data) <> 'object' then
    perform pgbell.fail(400, 'value_invalid', 'The data of a group or a thread is not a JSON object.', 'Write it as {"actor": {"id": 7, "name": "Ada"}}.');
  elsif is_group and octet_length(data ->> 'actor') > 16 * 1024 then
    perform pgbell.fail(400, 'value_invalid', 'data.actor is larger than 16 KiB.', 'Keep to its id, name and avatar, and give the avatar as a URL.');
  elsif options ? 'items' and pg_column_size(data) > 64 * 1024 then
    perform pgbell.fail(400, 'value_invalid', 'The data of a group with items is larger than 64 KiB.', 'Keep an excerpt in it, and link to the rest.');
  end if;
  if is_group then
    data := pgbell.group_of_one(data) || case when options ? 'items' then jsonb_build_object('items', jsonb_build_array(data)) else '{}' end;
  end if;
  return case when options ? 'thread' then data || jsonb_build_object('thread', jsonb_build_object('topic', topic, 'label', options -> 'thread')) else data end;
end $$;

-- The data of a row after a repeat with these options.
create or replace function pgbell.repeated_data(stored jsonb, given jsonb, marked_at timestamptz, options jsonb) returns jsonb
language plpgsql stable as $$
declare
  is_quiet constant boolean := coalesce(options -> 'quiet' = 'true', false);
begin
  if options -> 'group' = 'true' then
    given := pgbell.count_into_group(stored, given, marked_at, is_quiet, (options -> 'items')::integer);
  end if;
  return case when is_quiet then pgbell.with_action_taken(stored, given) else given end;
end $$;

-- The stored data with one more call, which `latest` holds as a group of one. `marked_at` is when the row was read or
-- archived, if it is. A quiet call leaves that mark, and notes it in `counted_since` so that the next one counts on.
create or replace function pgbell.count_into_group(stored jsonb, latest jsonb, marked_at timestamptz, quiet boolean, max_items integer)
returns jsonb
language plpgsql stable as $$
declare
  max_actors constant integer := 50;
  actor_id constant text := coalesce(latest #>> '{actors,0,id}', latest #>> '{actors,0}');
  others jsonb;
begin
  if quiet and marked_at is not null then
    latest := latest || jsonb_build_object('counted_since', marked_at);
  end if;
  if stored ? 'counted_until' or (marked_at is not null and stored -> 'counted_since' is distinct from to_jsonb(marked_at)) then
    return latest;
  end if;
  if (jsonb_typeof(stored -> 'count'), jsonb_typeof(stored -> 'actors'), jsonb_typeof(stored -> 'actor_count'))
    is distinct from ('number', 'array', 'number') then
    stored := pgbell.group_of_one(case when jsonb_typeof(stored) = 'object' then stored else '{}' end);
  end if;
  select coalesce(jsonb_agg(a.actor order by a.place), '[]') into others
  from jsonb_array_elements(stored -> 'actors') with ordinality a (actor, place)
  where actor_id is null or coalesce(a.actor ->> 'id', a.actor #>> '{}') <> actor_id;
  if max_items is not null and jsonb_typeof(stored -> 'items') = 'array' then
    latest := jsonb_set(latest, '{items}',
      jsonb_path_query_array((latest -> 'items') || (stored -> 'items'), '$[0 to $last]', jsonb_build_object('last', max_items - 1)));
  end if;
  return latest || jsonb_build_object(
    'count', (stored -> 'count')::numeric + 1,
    'actors', jsonb_path_query_array((latest -> 'actors') || others, '$[0 to $last]', jsonb_build_object('last', max_actors - 1)),
    'actor_count', (stored -> 'actor_count')::numeric + (actor_id is not null and others = stored -> 'actors')::integer
  );
end $$;

-- For rows that have just lost their marks, as by "mark unread". A group keeps the mark in `counted_until`, so that the
-- next call still starts afresh.
create or replace function pgbell.keep_group_marks(ids uuid[], marks text[]) returns void
language plpgsql set search_path = @user_search_path@ set timezone = @time_zone@ as $$
#variable_conflict use_variable
declare
  row_id uuid;
  mark timestamptz;
begin
  -- Without a group among them no UPDATE runs, and so none of the table's statement triggers.
  for row_id, mark in
    select lost.id, lost.mark from unnest(ids, marks::timestamptz[]) lost (id, mark)
    where (
      select jsonb_typeof(@data@) = 'object' and @data@ ?& '{count,actors,actor_count}'
        and @data@ -> 'counted_since' is distinct from to_jsonb(lost.mark)
      from @notifications@ n where n.id = lost.id
    )
  loop
    update @notifications@ n set data = @data@ || jsonb_build_object('counted_until', mark) where n.id = row_id;
  end loop;
end $$;
