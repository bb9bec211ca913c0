-- Behind POST /api/notifications and `pgbell send`. These run with the caller's rights and search_path, as an INSERT does.

-- Answers each row's id, in order, and how many rows were inserted or updated.
create or replace function pgbell.write_documents(documents jsonb[], out ids uuid[], out written bigint)
language plpgsql set timezone = @time_zone@ set jit = off as $$
#variable_conflict use_variable
declare
  names text[];
  passed_over integer[];
  keys_sql text;
  step record;
  upserted record;
  on_conflict text := 'on conflict do nothing';
begin
  perform pgbell.check_rows(documents, '{notifiable_id,type}');
  if pgbell.has_tenant_trigger() then
    documents := pgbell.with_triggered_tenants('{}', documents);
  end if;
  names := pgbell.with_basic_columns(array(select distinct jsonb_object_keys(doc) from unnest(documents) doc));
  -- Postgres refuses a bare ON CONFLICT beside a deferrable constraint, and without the index it would notice no
  -- repeat. Rows with a dedupe_key then go one by one.
  if exists (select from pg_catalog.pg_index i where i.indrelid = @notifications_name@::regclass and not i.indimmediate)
    or ('dedupe_key' = any (names) and not pgbell.has_dedupe_index()) then
    on_conflict := concat(case when 'dedupe_key' = any (names) then 'where dedupe_key is null ' end, 'on conflict (id) do nothing');
  end if;
  execute format(
    'with typed as materialized (%3$s),
    inserted as (insert into %1$s (%2$s) select %2$s from typed %4$s returning id)
    select array(select id from typed order by pgbell_position), (select count(*) from inserted), array(
      select pgbell_position from typed t
      where not exists (select from inserted i where i.id = t.id) and not exists (select from %1$s n where n.id = t.id)
      order by 1
    )',
    @notifications_name@, pgbell.quote_names(names), pgbell.typed_rows_sql(names), on_conflict
  ) into ids, written, passed_over using documents, '{}'::jsonb;
  if passed_over = '{}' then
    return;
  end if;

  -- These met a dedupe_key, a retry that was still under way, or a unique index of the user's, which now gets its say.
  -- Repeats of different stored rows share a statement if they give the same columns, and of such repeats of one row
  -- only the last is written. The others go one by one.
  keys_sql := pgbell.typed_rows_sql('{dedupe_key,notifiable_id,notifiable_type}');
  for step in execute format($sql$
    with stored as materialized (
      select pgbell_position as place, n.id from (%2$s) typed join %1$s n using (dedupe_key, notifiable_id, notifiable_type)
      where pgbell.has_dedupe_index() and not exists (select from %1$s retried where retried.id = $4[pgbell_position])
      order by n.id for no key update of n
    )
    select array_agg(place order by place) as places, array_agg(doc order by place) filter (where place = last) as docs,
      array_agg(id order by place) as ids
    from (
      select *, dense_rank() over (partition by id order by last) as turn from (
        select place, doc, id, given, case when id is null then place else max(place) over (partition by id, given, doc ->> 'id' is null) end as last
        from unnest($1) with ordinality d (doc, place) join unnest($3) p (place) using (place) left join stored using (place),
          lateral (select array(select jsonb_object_keys(doc))) k (given)
      ) numbered
    ) repeats
    group by turn, given, id is null, doc ->> 'id' is null order by turn, min(place)
  $sql$, @notifications_name@, keys_sql) using documents, '{}'::jsonb, passed_over, ids loop
    continue when step.ids[1] is null and exists (select from @notifications@ n where n.id = ids[step.places[1]]);
    -- A row that brings its own id must stay safe to retry, though that id is never stored.
    upserted := pgbell.store_draft('{}', step.docs, case when step.docs[1] ->> 'id' is null then 'loud' else 'if_changed' end);
    written := written + upserted.written;
    if coalesce(step.ids[1], upserted.id) is null then
      execute format('select n.id from %s n join (%s) typed using (dedupe_key, notifiable_id, notifiable_type)', @notifications_name@, keys_sql)
      into upserted.id using step.docs, '{}'::jsonb;
    end if;
    for i in 1 .. cardinality(step.places) loop
      ids[step.places[i]] := coalesce(step.ids[i], upserted.id);
    end loop;
  end loop;
end $$;

-- Stores all of these JSON texts or none. A fault is reported under its row's label, such as "Line 7", which is found
-- by trying each half on its own.
create or replace function pgbell.insert_rows(texts text[], labels text[], out ids uuid[], out written bigint)
language plpgsql as $$
declare
  half constant integer := cardinality(texts) / 2;
  label constant text := coalesce(labels[1] || ': ', '');
  code text;
  hint text;
  unfit text;
begin
  -- A deferred constraint must object here, where the row is still known.
  set constraints all immediate;
  select * into ids, written from pgbell.write_documents(texts::jsonb[]);
exception when data_exception or integrity_constraint_violation or program_limit_exceeded or plpgsql_error
  or sqlstate 'PB400' then
  if half > 0 then
    perform pgbell.insert_rows(texts[:half], labels[:half]);
    perform pgbell.insert_rows(texts[half + 1:], labels[half + 1:]);
    raise;
  end if;
  get stacked diagnostics code = pg_exception_detail, hint = pg_exception_hint;
  if sqlstate = 'PB400' then
    perform pgbell.fail(400, code, label || sqlerrm, hint);
  elsif sqlstate = '23502' then
    get stacked diagnostics unfit = column_name;
    perform pgbell.fail(400, 'column_missing', format('%s%s is missing.', label, coalesce(nullif(unfit, ''), 'A value')),
      'The table requires it: give it a value, or give the column a default.');
  elsif left(sqlstate, 2) in ('23', 'P0') then
    perform pgbell.fail(409, 'change_refused', format('%sThe database refused the row: %s.', label, sqlerrm),
      coalesce(nullif(hint, ''), 'Change the row to suit that constraint or trigger, and send everything again.'));
  end if;
  begin
    unfit := pgbell.unfit_column(texts[1]::jsonb);
  exception when data_exception or program_limit_exceeded then
    perform pgbell.fail(400, 'value_invalid', format('%sPostgres cannot hold this JSON: %s.', label, left(sqlerrm, 200)),
      E'Leave out \\u0000, halves of surrogate pairs, numbers of over 100,000 digits and extreme nesting.');
  end;
  perform pgbell.fail(400, 'value_invalid',
    format('%s%s was refused: %s.', label, coalesce(unfit, 'A value'), left(sqlerrm, 200)),
    'Give a value of the column''s type, and send everything again.');
end $$;

-- Stores a row or an array of rows, and answers them as stored, in the same shape. A few bytes of JSON can print as
-- gigabytes, so rows beyond the answer's room are given as truncated.
create or replace function pgbell.insert_json(body json) returns text
language plpgsql set timezone = @time_zone@ set jit = off as $$
#variable_conflict use_variable
declare
  is_list constant boolean := json_typeof(body) = 'array';
  texts text[] := array[body::text];
  labels text[];
  ids uuid[];
  small_row_bytes constant integer := 2048;
  room integer := 32 * 1024 * 1024;
  allowance integer;
  row_id uuid;
  result record;
  stored text[] := '{}';
begin
  if is_list then
    select array_agg(e.value::text order by e.n), array_agg('Row ' || e.n order by e.n) into texts, labels
    from json_array_elements(body) with ordinality e (value, n);
  end if;
  if texts is not null then
    ids := (pgbell.insert_rows(texts, labels)).ids;
  end if;
  foreach row_id in array coalesce(ids, '{}') loop
    allowance := greatest(small_row_bytes, least(room, pgbell.max_item_bytes()));
    select r.* into result from @notifications@ n, pgbell.render_within(n.*, allowance) r where n.id = row_id;
    stored := array_append(stored, coalesce(result.rendered, 'null'));
    -- Finding out that a row is too large takes time too.
    room := room - case when result.problem is null then octet_length(stored[cardinality(stored)]) else allowance / 8 end;
  end loop;
  return case when is_list then concat('[', array_to_string(stored, ','), ']') else stored[1] end;
end $$;
