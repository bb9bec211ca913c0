-- A change of a rule, a preference or a recipient's times applies to the deliveries that already wait.

-- The trigger on those tables; its arguments are the columns that matter. It only appends a signal.
-- After many rows, one signal for everybody stands for the rest of the transaction.
create or replace function pgbell.signal_review() returns trigger
language plpgsql security definer set search_path = pg_catalog, pg_temp as $$
declare
  max_signals constant integer := 100;
  signalled constant integer := coalesce(nullif(current_setting('pgbell.reviews', true), ''), '0');
  keys constant text[] := '{notifiable_type,notifiable_id,type,channel,tenant}';
  before constant jsonb := case when tg_op in ('UPDATE', 'DELETE') then to_jsonb(old) end;
  after constant jsonb := case when tg_op in ('UPDATE', 'INSERT') then to_jsonb(new) end;
begin
  if signalled > max_signals or (tg_level = 'ROW' and not (
    exists (select from unnest(tg_argv) name where coalesce(before ->> name, after ->> name) is not null)
    and exists (select from unnest(tg_argv[:] || keys) name where before ->> name is distinct from after ->> name)
  )) then
    return null;
  end if;
  insert into pgbell.delivery_signals (kind, notifiable_type, notifiable_id, subject, tenant)
  select distinct 'review', changed ->> 'notifiable_type', changed ->> 'notifiable_id', nullif(changed ->> 'type', '*'), nullif(changed ->> 'tenant', '*')
  from unnest(case when tg_level = 'ROW' and signalled < max_signals
    then array_remove(array[before, after], null) else array['{}'::jsonb] end) changed;
  perform set_config('pgbell.reviews', (signalled + 1)::text, true);
  if signalled = 0 then
    perform pgbell.wake_workers();
  end if;
  return null;
end $$;

-- Stamps the present priority on the deliveries that a signal concerns, and makes those due that wait for a setting, so
-- that a node decides on them anew. One that a node has in hand is marked, since it may have loaded the old settings.
-- It takes 1,000 at a time, and leaves a signal for the rest.
create or replace function pgbell.review_deliveries(signal pgbell.delivery_signals) returns void
language plpgsql as $$
declare
  max_rows constant integer := 1000;
  present constant timestamptz := pgbell.clock();
  after_id constant uuid := coalesce(signal.id, '00000000-0000-0000-0000-000000000000');
  ids constant uuid[] := array(
    select found_row.id from unnest('{queued,sending}'::text[]) unsent (state), lateral (
      select d.id from pgbell.deliveries d where signal.notifiable_id is null and d.state = any (array[unsent.state]) and d.id > after_id
      order by d.state, d.id limit max_rows
    ) found_row
    union all (
      select d.id from pgbell.deliveries d
      where d.notifiable_id = any (array[signal.notifiable_id]) and d.id > after_id and d.notifiable_type = signal.notifiable_type
        and d.state || '' in ('queued', 'sending')
      order by d.notifiable_id, d.id limit max_rows
    )
    order by 1 limit max_rows
  );
begin
  update pgbell.deliveries d
  set priority = pgbell.priority_of(d.type, d.channel, d.tenant),
    recheck = d.recheck or d.state = 'sending' or (d.reason is not distinct from 'collecting' and d.run_at > present),
    run_at = case when d.reason in ('delayed', 'quiet_hours', 'collecting') then least(d.run_at, present) else d.run_at end
  where d.id = any (ids) and d.finished_at is null and (d.type = coalesce(signal.subject, d.type) or d.digest_key is not null)
    and (signal.tenant is null or d.tenant = signal.tenant)
    and (d.state = 'sending' or d.reason in ('delayed', 'quiet_hours', 'collecting') or d.priority <> pgbell.priority_of(d.type, d.channel, d.tenant));
  if cardinality(ids) = max_rows then
    insert into pgbell.delivery_signals (kind, id, notifiable_type, notifiable_id, subject, tenant)
    values ('review', ids[max_rows], signal.notifiable_type, signal.notifiable_id, signal.subject, signal.tenant);
  end if;
end $$;
