-- What a drain leaves: due deliveries and signals, due watches, and one for rows that are due to surface or expire.
create or replace function pgbell.count_due_work() returns integer
language sql security definer set search_path = pg_catalog, pg_temp set jit = off as $$
  select (select count(*) from pgbell.deliveries d where d.state = 'queued' and d.run_at <= (select pgbell.clock()))
    + (select count(*) from pgbell.delivery_signals s where s.retry_at is null or s.retry_at <= (select pgbell.clock()))
    + (select count(*) from pgbell.due_watches())
    + (select count(*) where pgbell.sweep_due_at() <= now())
$$;
