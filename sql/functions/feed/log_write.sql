-- The triggers on notifications. They append to the log and the delivery queue, and update nothing that writers share,
-- so no writer waits for another. A row that joins a batch also takes a shared lock on it, for which only the batch's
-- deleter waits (see batch_key.sql).
--
-- A statement logs one row per inbox that it touched. `changes` holds two characters for each of its `ids`:
--   what happened    i inserted, e entered otherwise, u updated, s surfaced, d left the inbox
--   the unread count + rose, - fell, 0 stayed

create or replace function pgbell.is_unread(read_at anyelement, archived_at anycompatible) returns boolean
language sql immutable as $$
  select read_at is null and archived_at is null
$$;

-- The advisory lock that a node holds while it wants to be woken by NOTIFY. The number spells "pgbell" and 1.
create or replace function pgbell.wakeup_lock() returns bigint
language sql immutable as $$
  select x'706762656c6c0001'::bigint
$$;

-- NOTIFY serialises commits, so writers send it only while a node holds the wake-up lock. Otherwise nodes poll, and a
-- writer holds that lock in shared mode until it ends, so that no node stops polling before the writer has committed.
create or replace function pgbell.wake_nodes() returns void
language sql as $$
  select case
    when lower(current_setting('pgbell.wakeup', true)) in ('off', 'false', '0') then null
    when not pg_try_advisory_xact_lock_shared(pgbell.wakeup_lock()) then pg_notify('pgbell', '')
  end
$$;

-- Sends a message to every node that follows its topic, if and when the transaction commits.
create or replace function pgbell.emit(topic text, payload text) returns void
language plpgsql as $$
begin
  insert into pgbell.events (topic, payload) values (emit.topic, emit.payload);
  perform pgbell.wake_nodes();
end $$;

-- A trigger keeps the plan of its first statement, whose size says nothing about the next. Hence no JIT, and only
-- sorts and full joins, which suit one row as well as a million.
create or replace function pgbell.on_insert() returns trigger
language plpgsql security definer set search_path = pg_catalog, pg_temp set jit = off as $$
#variable_conflict use_variable
declare
  any_default_rule boolean;
  ignored boolean;
begin
  -- Most statements insert one plain row, and each statement that this trigger starts adds to their cost. So one does
  -- it all, with `may_have_default_channels` written out.
  insert into pgbell.events (notifiable_type, notifiable_id, ids, changes)
  select n.notifiable_type, n.notifiable_id, array[n.id], 'i+' from new_rows n
  where not exists (select from new_rows offset 1) and n.deliver_at is null and pgbell.is_unread(n.read_at, n.archived_at)
    and not pgbell.may_have_side_channels(n.via, not pgbell.may_read_rules() or exists (select from pgbell.rules r where r.by_default))
    and (n.@batch_id@ is null or pgbell.hold_batch(n.@batch_id@))
  returning pgbell.wake_nodes() is null into ignored;
  if found then
    return null;
  end if;

  any_default_rule := pgbell.may_have_default_channels();
  if exists (select from new_rows n where n.@batch_id@ is not null) then
    perform pgbell.hold_batch(n.@batch_id@) from new_rows n where n.@batch_id@ is not null group by n.@batch_id@;
  end if;

  insert into pgbell.events (notifiable_type, notifiable_id, ids, changes)
  select c.recipient_type, c.recipient_id, array_agg(c.id), string_agg(c.change, '')
  from (
    select n.notifiable_type::text collate "C" as recipient_type, n.notifiable_id::text collate "C" as recipient_id, n.id,
      case when pgbell.is_unread(n.read_at, n.archived_at) then 'i+' else 'i0' end as change
    from new_rows n where n.deliver_at is null
    order by 2, 1, n.created_at, n.id
  ) c
  group by c.recipient_id, c.recipient_type;
  if found then
    perform pgbell.wake_nodes();
  end if;

  perform pgbell.queue_inserted(jsonb_agg(to_jsonb(r)))
  from (
    select n.id, n.notifiable_type, n.notifiable_id::text, n.type, n.via, n.deliver_at, row_number() over () / 5000 as chunk,
      case when pgbell.tenant_column() is not null then pgbell.tenant_of(row(n.*)::@notifications@) end as tenant
    from new_rows n where pgbell.may_have_side_channels(n.via, any_default_rule)
  ) r
  group by r.chunk;
  return null;
end $$;

create or replace function pgbell.on_update() returns trigger
language plpgsql security definer set search_path = pg_catalog, pg_temp set jit = off as $$
#variable_conflict use_variable
begin
  -- A row that stays in its batch needs no lock, and may have outlived that batch in an uninstall.
  if exists (select from new_rows n where n.@batch_id@ is not null) then
    perform pgbell.hold_batch(joined.batch) from (
      select m.batch from (
        select n.id, n.@batch_id@, true from new_rows n union all select n.id, n.@batch_id@, false from old_rows n
      ) m (id, batch, is_new)
      where m.batch is not null group by m.batch, m.id having bool_and(m.is_new)
    ) joined
    group by joined.batch;
  end if;

  insert into pgbell.events (notifiable_type, notifiable_id, ids, changes)
  select c.recipient_type, c.recipient_id, array_agg(c.id), string_agg(c.change, '')
  from (
    select recipient_type, recipient_id, id,
      case
        when old_row.unread is null then 'e'
        when new_row.unread is null then 'd'
        when new_row.surfaced_at > old_row.listed_at then 's'
        else 'u'
      end || case coalesce(new_row.unread::integer, 0) - coalesce(old_row.unread::integer, 0)
        when 1 then '+' when -1 then '-' else '0'
      end as change
    from (
      select n.notifiable_type::text collate "C" as recipient_type, n.notifiable_id::text collate "C" as recipient_id,
        n.id, pgbell.is_unread(n.read_at, n.archived_at) as unread, @listed_at@ as listed_at, row(n.*) as image
      from old_rows n where n.deliver_at is null
    ) old_row
    full join (
      select n.notifiable_type::text collate "C" as recipient_type, n.notifiable_id::text collate "C" as recipient_id,
        n.id, pgbell.is_unread(n.read_at, n.archived_at) as unread, n.surfaced_at, row(n.*) as image
      from new_rows n where n.deliver_at is null
    ) new_row using (id, recipient_type, recipient_id)
    where record_image_eq(old_row.image, new_row.image) is not true
    order by 2, 1, 3
  ) c
  group by c.recipient_id, c.recipient_type;
  if found then
    perform pgbell.wake_nodes();
  end if;

  -- A group that is marked unread again must remember when it was read. A repeat by notify() also clears the marks, but
  -- changes surfaced_at, which tells the two apart.
  if exists (select from old_rows n where n.dedupe_key is not null and not pgbell.is_unread(n.read_at, n.archived_at)) then
    perform pgbell.keep_group_marks(array_agg(unmarked.id), array_agg(unmarked.mark)) from (
      select m.id, max(m.mark) as mark from (
        select n.id, n.surfaced_at, to_json(greatest(n.read_at, n.archived_at)) #>> '{}' from old_rows n
        where not pgbell.is_unread(n.read_at, n.archived_at)
        union all
        select n.id, n.surfaced_at, null from new_rows n
        where n.dedupe_key is not null and pgbell.is_unread(n.read_at, n.archived_at)
      ) m (id, surfaced_at, mark)
      group by m.id, m.surfaced_at having count(*) = 2
    ) unmarked
    having count(*) > 0;
  end if;
  return null;
end $$;

create or replace function pgbell.on_delete() returns trigger
language plpgsql security definer set search_path = pg_catalog, pg_temp set jit = off as $$
#variable_conflict use_variable
begin
  insert into pgbell.events (notifiable_type, notifiable_id, ids, changes)
  select c.recipient_type, c.recipient_id, array_agg(c.id), string_agg(c.change, '')
  from (
    select n.notifiable_type::text collate "C" as recipient_type, n.notifiable_id::text collate "C" as recipient_id, n.id,
      case when pgbell.is_unread(n.read_at, n.archived_at) then 'd-' else 'd0' end as change
    from old_rows n where n.deliver_at is null
    order by 2, 1, 3
  ) c
  group by c.recipient_id, c.recipient_type;
  if found then
    perform pgbell.wake_nodes();
  end if;
  return null;
end $$;

-- TRUNCATE names no rows, so it starts an epoch on the same log, and every client gets a reset.
create or replace function pgbell.on_truncate() returns trigger
language plpgsql security definer set search_path = pg_catalog, pg_temp as $$
begin
  perform pg_advisory_xact_lock(pgbell.epoch_lock());
  insert into pgbell.epochs (reason, log_id, epochs_oid, system_identifier, triggers_mark)
  select 'truncated', e.log_id, e.epochs_oid, e.system_identifier, e.triggers_mark from pgbell.epochs e order by e.id desc limit 1;
  perform pgbell.wake_nodes();
  return null;
end $$;
