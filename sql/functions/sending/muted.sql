-- Someone who has muted the inbox may still want the mail. Their row is stored all the same, so that repeats, groups,
-- foreign keys and deletions reach that mail as they reach anyone's. Its `deliver_at` is 6,000 years late, which keeps
-- it out of every list and count, and it is deleted when its last delivery has ended.

create or replace function pgbell.muted_row_delay() returns interval
language sql immutable as $$
  select interval '52594920 hours'
$$;

create or replace function pgbell.is_muted_row(deliver_at timestamptz) returns boolean
language sql immutable as $$
  select coalesce(deliver_at between '8000-01-01Z' and '8999-01-01Z', false)
$$;

-- Until when a row's side channels must wait for it to be shown; null if they need not.
create or replace function pgbell.scheduled_for(deliver_at timestamptz, present timestamptz) returns timestamptz
language sql stable as $$
  select case
    when not pgbell.is_muted_row(deliver_at) then deliver_at
    when deliver_at - pgbell.muted_row_delay() > present then deliver_at - pgbell.muted_row_delay()
  end
$$;

-- `store_draft` for recipients of one tenant who have muted the inbox. It writes only the rows that have a side channel.
create or replace function pgbell.write_muted(draft jsonb, variants jsonb[], tenant text, options jsonb default '{}') returns void
language plpgsql set timezone = @time_zone@ as $$
declare
  present constant timestamptz := pgbell.clock();
  defaults constant text[] := pgbell.channels_by_default(draft ->> 'type', tenant);
  repeated uuid[];
begin
  variants := array(
    select v || jsonb_build_object('deliver_at', pgbell.muted_row_delay()
      + least(greatest((coalesce(v -> 'deliver_at', draft -> 'deliver_at') #>> '{}')::timestamptz, present), '2998-01-01Z'))
    from unnest(variants) v, coalesce(v -> 'via', draft -> 'via') via
    where exists (select from pgbell.side_channels(
      case jsonb_typeof(via) when 'array' then array(select jsonb_array_elements_text(via)) else defaults end
    ))
  );
  if variants = '{}' then
    return;
  end if;
  repeated := (pgbell.store_draft(draft, variants, 'muted', options)).repeated;
  if repeated <> '{}' then
    insert into pgbell.delivery_signals (kind, id, at, rank)
    select 'surfaced', unnest(repeated), greatest((draft ->> 'deliver_at')::timestamptz, present), pgbell.priority_of(draft ->> 'type', null, tenant);
    perform pgbell.wake_workers();
  end if;
end $$;

-- Deletes a muted row, unless a delivery of it is unfinished, can be retried, or may yet be queued by a signal.
create or replace function pgbell.drop_muted_row(row_id uuid) returns void
language plpgsql set search_path = @user_search_path@ set timezone = @time_zone@ as $$
#variable_conflict use_variable
declare
  related uuid[];
  is_needed boolean;
  batch bigint;
begin
  -- The lock comes first, so that the next statements see all that a repeat has written.
  perform from @notifications@ n where n.id = row_id and pgbell.is_muted_row(n.deliver_at) for update nowait;
  if not found then
    return;
  end if;
  select array_agg(d.id), bool_or(d.state in ('scheduled', 'queued', 'sending', 'failed') or d.reason in ('too_old', 'no_address', 'address_disabled'))
  into related, is_needed
  from pgbell.deliveries own, lateral (
    select own.id, own.state, own.reason
    union all
    select m.id, m.state, m.reason from pgbell.deliveries m where m.id = own.digest_id or m.sibling_of = own.digest_id
  ) d
  where own.notification_id = row_id;
  if is_needed is not true
    and not exists (select from pgbell.delivery_signals s where s.id = any (related || row_id) and s.kind <> 'deleted') then
    delete from @notifications@ n where n.id = row_id returning n.@batch_id@ into batch;
    -- A campaign still counts these deliveries. The expiry keeps a retry from taking this note for a row.
    update pgbell.deliveries d set payload = jsonb_build_object('@batch_id@', batch, 'expires_at', now())
    where d.notification_id = row_id and batch is not null;
  end if;
end $$;
