-- The time of the delivery queue, for all nodes. Tests replace this function to move it.
create or replace function pgbell.clock() returns timestamptz
language sql as $$
  select clock_timestamp()
$$;

-- A time as a node counts it: in milliseconds since 1970.
create or replace function pgbell.to_ms(at timestamptz) returns double precision
language sql stable as $$
  select date_part('epoch', at) * 1000
$$;
