-- A batch's figures are its live rows, counted when asked for, plus the totals that rows left behind. So an insert or
-- a read costs nothing here, and no writer ever updates a counter.

create or replace function pgbell.keep_batch_totals() returns trigger
language plpgsql security definer set search_path = pg_catalog, pg_temp set jit = off as $$
#variable_conflict use_variable
begin
  if tg_op = 'DELETE' then
    if exists (select from old_rows n where n.@batch_id@ is not null) then
      insert into pgbell.batch_totals (batch_id, sent, seen, read, clicked)
      select n.@batch_id@, count(*), count(n.seen_at), count(n.read_at), count(n.clicked_at)
      from old_rows n where n.@batch_id@ is not null and not pgbell.is_muted_row(n.deliver_at) group by n.@batch_id@;
    end if;
  elsif tg_op = 'TRUNCATE' then
    insert into pgbell.batch_totals (batch_id, sent, seen, read, clicked)
    select n.@batch_id@, count(*), count(n.seen_at), count(n.read_at), count(n.clicked_at)
    from @notifications@ n where n.@batch_id@ is not null and not pgbell.is_muted_row(n.deliver_at) group by n.@batch_id@;
  elsif not pgbell.is_muted_row(old.deliver_at) then
    insert into pgbell.batch_totals (batch_id, sent, seen, read, clicked)
    values (old.@batch_id@, 1, num_nonnulls(old.seen_at), num_nonnulls(old.read_at), num_nonnulls(old.clicked_at));
  end if;
  return null;
end $$;

-- A function, since a view on the user's table would stand in the way of their own migrations.
-- It is not STABLE, so that it takes its snapshot after any wait for the table: a rewritten table is empty to older ones.
create or replace function pgbell.batch_counts(batch bigint)
returns table (sent bigint, seen bigint, read bigint, clicked bigint)
language plpgsql security definer rows 1
set search_path = pg_catalog, pg_temp set row_security = off set jit = off set enable_seqscan = off as $$
#variable_conflict use_variable
begin
  return query
  select sum(part.sent)::bigint, sum(part.seen)::bigint, sum(part.read)::bigint, sum(part.clicked)::bigint
  from (
    select count(*), count(n.seen_at), count(n.read_at), count(n.clicked_at)
    from @notifications@ n where n.@batch_id@ = batch and not pgbell.is_muted_row(n.deliver_at)
    union all
    select t.sent, t.seen, t.read, t.clicked
    from pgbell.batch_totals t join pgbell.batches b on b.id = t.batch_id and b.counted_from <= t.counted_at
    where t.batch_id = batch
  ) part (sent, seen, read, clicked);
end $$;

create or replace view pgbell.batch_stats as
select b.id as batch_id, b.name, b.created_at, c.sent, c.seen, c.read, c.clicked,
  round(c.read::numeric / nullif(c.sent, 0), 4) as open_rate,
  round(c.clicked::numeric / nullif(c.sent, 0), 4) as conversion_rate
from pgbell.batches b cross join pgbell.batch_counts(b.id) c;

-- Merges each batch's totals into one row, and drops those of deleted batches. It locks nothing that a writer touches.
create or replace function pgbell.roll_up_batches() returns void
language plpgsql security definer set search_path = pg_catalog, pg_temp set jit = off as $$
begin
  if not pg_try_advisory_xact_lock(x'706762656c6c0601'::bigint) then
    return;
  end if;
  with taken as (
    delete from pgbell.batch_totals t where t.batch_id in (
      select kept.batch_id from pgbell.batch_totals kept group by kept.batch_id
      having count(*) > 1 or not exists (select from pgbell.batches b where b.id = kept.batch_id)
    ) returning t.*
  )
  insert into pgbell.batch_totals (batch_id, sent, seen, read, clicked, counted_at)
  select t.batch_id, sum(t.sent), sum(t.seen), sum(t.read), sum(t.clicked), max(t.counted_at)
  from taken t join pgbell.batches b on b.id = t.batch_id and b.counted_from <= t.counted_at
  group by t.batch_id;
end $$;
