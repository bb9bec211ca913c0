-- Replace this to hear of presence. It runs once, on one node, for each 'join' and 'leave', in their order.
create function pgbell.on_presence(event text, channel text, user_id text, user_info jsonb) returns void
language plpgsql as $$
begin
end $$;
