-- Replace this to let callers of /broadcasting/auth into private and presence channels. Null or false denies; true or an
-- object allows, and in a presence channel that object is the member's info. A guest has the notifiable_type 'guest'.
create function pgbell.authorize(channel text, notifiable_id text, notifiable_type text, claims jsonb) returns jsonb
language sql stable as $$
  select null::jsonb
$$;
