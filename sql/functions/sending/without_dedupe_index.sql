-- A tool may drop the unique index on dedupe_key, and duplicates may keep it from coming back. Senders go on meanwhile.

-- Whether `on conflict (dedupe_key, notifiable_id, notifiable_type)` finds an index.
create or replace function pgbell.has_dedupe_index() returns boolean
language plpgsql stable as $$
begin
  return exists (
    select from pg_catalog.pg_index i
    where i.indrelid = @notifications_name@::regclass and i.indisunique and i.indisvalid and i.indpred is null
      and i.indnkeyatts = 3 and 3 = (
        select count(*) from pg_catalog.pg_attribute a
        where a.attrelid = i.indrelid and a.attname in ('dedupe_key', 'notifiable_id', 'notifiable_type')
          and a.attnum in (i.indkey[0], i.indkey[1], i.indkey[2])
      )
  );
end $$;

-- Makes calls for one key and recipient take turns, as the index would. Advisory locks are scarce, so a call takes one
-- for its first recipient, and a transaction only so many. Beyond that, two first calls at once may both insert.
create or replace function pgbell.lock_dedupe_key(document jsonb) returns void
language plpgsql as $$
declare
  taken constant integer := coalesce(nullif(current_setting('pgbell.dedupe_locks', true), ''), '0');
begin
  if taken < 50 then
    perform set_config('pgbell.dedupe_locks', (taken + 1)::text, true);
    perform pg_advisory_xact_lock(x'70676264'::integer, hashtext(concat(document ->> 'dedupe_key', ' ', document ->> 'notifiable_id')));
  end if;
end $$;

-- The WITH queries of an upsert that needs no index; `written` has the ids. Of several rows with one key, the newest
-- is updated. As in ON CONFLICT, `assignments` and `condition` know the stored row as n and the new one as excluded.
create or replace function pgbell.upsert_without_index_sql(names text[], assignments text, condition text) returns text
language sql stable as $$
  select format($sql$
    typed as materialized (
      select t.*, (
        select n.id from %1$s n
        where n.dedupe_key = t.dedupe_key and n.notifiable_id = t.notifiable_id and n.notifiable_type = t.notifiable_type
        order by @listed_at@ desc, n.id desc limit 1 for no key update
      ) as pgbell_stored_id
      from (%3$s) t
    ),
    updated as (
      update %1$s n set %4$s from typed excluded where n.id = excluded.pgbell_stored_id and (%5$s)
      returning n.id, true as is_repeat
    ),
    inserted as (insert into %1$s as n (%2$s) select %2$s from typed where pgbell_stored_id is null returning n.id, false),
    written as (table updated union all table inserted)$sql$,
    @notifications_name@, pgbell.quote_names(names), pgbell.typed_rows_sql(names), assignments, condition
  )
$$;
