-- Yours to replace: whether a recipient who does not follow a topic may start to, by PUT /api/subscriptions/:topic.
create function pgbell.may_follow(notifiable_id text, topic text, notifiable_type text, claims jsonb) returns boolean
language sql stable as $$
  select false
$$;
