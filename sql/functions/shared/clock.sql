-- The time by which work becomes due, on all nodes: deliveries, scheduled and expired rows, watches and pruning. Tests
-- replace this function to move it. Writers never call it, and a node's lease on its Pusher members goes by real time.
create or replace function pgbell.clock() returns timestamptz
language sql as $$
  select clock_timestamp()
$$;

-- A time as a node counts it: in milliseconds since 1970.
create or replace function pgbell.to_ms(at timestamptz) returns double precision
language sql stable as $$
  select date_part('epoch', at) * 1000
$$;
