-- Yours to replace: the last word before each attempt. Only false stops the delivery.
create or replace function pgbell.should_deliver(notification jsonb, channel text) returns boolean
language sql stable as $$
  select true
$$;
