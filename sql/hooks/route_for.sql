-- Yours to replace: a recipient's addresses from your own tables, besides those in pgbell.routes.
create or replace function pgbell.route_for(notifiable_id text, channel text, notifiable_type text, notification jsonb)
returns table (address text, options jsonb)
language sql stable as $$
  select null::text, null::jsonb where false
$$;
