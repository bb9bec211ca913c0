-- Following a topic, by the recipient's own hand.

-- Unfollowing only mutes, so that the app's next "follow, unless they do" does not undo it. Whoever has a subscription,
-- muted or not, may follow again; anybody else needs the hook's leave.
create or replace function pgbell.set_following(recipient_type text, given_id text, of_topic text, following boolean, claims jsonb) returns void
language plpgsql security definer set search_path = @user_search_path@ as $$
declare
  recipient_id constant text := coalesce(pgbell.to_id(given_id)::text, given_id);
begin
  update pgbell.subscriptions s set muted = not following
  where s.topic = of_topic and s.notifiable_id in (given_id, recipient_id) and s.notifiable_type = recipient_type;
  if found or not following then
    return;
  elsif pgbell.may_follow(recipient_id, of_topic, recipient_type, claims) is not true then
    perform pgbell.fail(403, 'follow_refused', 'You may not follow this.', 'The app allows it with the hook pgbell.may_follow.');
  end if;
  insert into pgbell.subscriptions (topic, notifiable_type, notifiable_id) values (of_topic, recipient_type, recipient_id)
  on conflict on constraint subscriptions_pkey do update set muted = false;
end $$;

comment on column pgbell.subscriptions.muted is 'The follower has unfollowed. publish() skips them, and following again by the app does not undo it.';
