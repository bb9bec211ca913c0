-- Raises an error that the REST routes pass on as {code, message, hint} with this HTTP status.
create or replace function pgbell.fail(status integer, code text, message text, hint text) returns void
language plpgsql stable as $$
begin
  raise exception using errcode = 'PB' || status, message = message, detail = code, hint = hint;
end $$;

-- A recipient's id in the type of the column notifiable_id; null, which matches no row, if it is no such value.
create or replace function pgbell.to_id(id text) returns @id_type@
language plpgsql immutable strict as $$
declare
  typed @id_type@;
begin
  -- Text cannot fail, and is spared the subtransaction of the block below.
  if pg_typeof(typed) = 'text'::regtype then
    return id;
  end if;
  begin
    typed := id::@id_type@;
    -- One spelling per recipient, case aside: the feed matches ids as text.
    return case when lower(typed::text) = lower(id) then typed end;
  exception when data_exception then
    return null;
  end;
end $$;

-- Whether every transaction that `older` sees is also seen by `newer`.
create or replace function pgbell.snapshot_contains(newer pg_snapshot, older pg_snapshot) returns boolean
language sql immutable as $$
  select pg_snapshot_xmax(newer) >= pg_snapshot_xmax(older)
    and not exists (select from pg_snapshot_xip(newer) running where pg_visible_in_snapshot(running, older))
$$;

-- The transactions that were running at `seen` and have ended by `target`. Asking the log for these alone keeps the rows
-- of a transaction that is still open from costing every read.
create or replace function pgbell.ended_between(seen pg_snapshot, target pg_snapshot) returns setof xid8
language sql immutable as $$
  select running from pg_snapshot_xip(seen) running where pg_visible_in_snapshot(running, target)
$$;
