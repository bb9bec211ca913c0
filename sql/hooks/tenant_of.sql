-- The tenant of a row of notifications, or null.
create function pgbell.tenant_of(notification anyelement) returns text
language sql stable as $$
  select null::text
$$;
