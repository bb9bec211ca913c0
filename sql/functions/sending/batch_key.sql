-- What a foreign key from batch_id to pgbell.batches would do. A real one would break every tool that dumps or
-- introspects the user's schema alone. Errors are those of such a key.

-- Keeps a batch from being deleted until the caller's transaction ends. Writers do not wait for each other.
create or replace function pgbell.hold_batch(batch bigint) returns boolean
language plpgsql as $$
begin
  perform from pgbell.batches b where b.id = batch for key share;
  if not found then
    raise foreign_key_violation using
      message = 'insert or update on table "notifications" violates foreign key constraint "notifications_pgbell_batch_fkey"',
      detail = format('Key (@batch_id@)=(%s) is not present in table "batches".', batch),
      hint = 'Insert the batch into pgbell.batches first, or leave @batch_id@ out.',
      schema = (parse_ident(@notifications_name@))[1], table = 'notifications', constraint = 'notifications_pgbell_batch_fkey';
  end if;
  return true;
end $$;

create or replace function pgbell.refuse_batch_renumbering() returns trigger
language plpgsql security definer set search_path = pg_catalog, pg_temp set row_security = off as $$
#variable_conflict use_variable
begin
  if to_regclass(@notifications_name@) is null or exists (select from pgbell.batches b where b.id = old.id) then
    return null;
  end if;
  if exists (select from @notifications@ n where n.@batch_id@ = old.id) then
    raise foreign_key_violation using
      message = 'update or delete on table "batches" violates foreign key constraint "notifications_pgbell_batch_fkey" on table "notifications"',
      detail = format('Key (id)=(%s) is still referenced from table "notifications".', old.id),
      hint = 'Insert a batch with the new id, and move the rows to it.',
      schema = (parse_ident(@notifications_name@))[1], table = 'notifications', constraint = 'notifications_pgbell_batch_fkey';
  end if;
  return null;
end $$;

-- Deletes the rows of batches that were deleted or truncated. That has waited for the writers who held them, but above
-- read committed their rows stay out of sight, and are left to sweep_deleted_batches.
create or replace function pgbell.retract_batches() returns trigger
language plpgsql security definer set search_path = @user_search_path@ set row_security = off set jit = off as $$
#variable_conflict use_variable
declare
  gone bigint[];
begin
  if to_regclass(@notifications_name@) is null then
    return null;
  elsif tg_when = 'BEFORE' then
    -- The rows go afterwards, since the same TRUNCATE may empty their table, and those that refer to it.
    insert into pgbell.deleted_batches (batch_id) select b.id from pgbell.batches b;
    return null;
  elsif tg_op = 'TRUNCATE' then
    gone := array(select d.batch_id from pgbell.deleted_batches d);
  else
    gone := array(select b.id from old_batches b);
    if current_setting('transaction_isolation') <> 'read committed' then
      insert into pgbell.deleted_batches (batch_id) select unnest(gone);
    end if;
  end if;
  if cardinality(gone) > 0 then
    perform pgbell.lock_in_order(array(select n.id from @notifications@ n where n.@batch_id@ = any (gone)));
    delete from @notifications@ n where n.@batch_id@ = any (gone);
  end if;
  return null;
end $$;

-- Deletes up to max_rows rows that deleted batches left behind, and answers whether more may be left. Rows that
-- outlived their batches in an uninstall are not among them.
create or replace function pgbell.sweep_deleted_batches(max_rows integer) returns boolean
language plpgsql as $$
#variable_conflict use_variable
declare
  left_behind uuid[];
begin
  if not exists (select from pgbell.deleted_batches) then
    return false;
  end if;
  left_behind := array(
    select n.id from @notifications@ n
    where n.@batch_id@ = any (array(select d.batch_id from pgbell.deleted_batches d except select b.id from pgbell.batches b))
      and not pgbell.is_stuck(n.id, 'delete')
    limit max_rows for update of n skip locked
  );
  perform pgbell.sweep_rows('delete', left_behind);
  delete from pgbell.deleted_batches finished where finished.id in (
    select d.id from pgbell.deleted_batches d
    where exists (select from pgbell.batches b where b.id = d.batch_id)
      or not exists (select from @notifications@ n where n.@batch_id@ = d.batch_id)
    for update skip locked
  );
  return cardinality(left_behind) = max_rows;
end $$;
