-- `pgbell.set_tenant_column` replaces this, and `tenant_of` with it. Both are functions, so that a plan folds them away.
create function pgbell.tenant_column() returns text
language sql immutable as $$
  select null::text
$$;
