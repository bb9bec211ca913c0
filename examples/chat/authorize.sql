-- Who may join which channel. The object becomes the member's info, which the others see; null refuses.
create or replace function pgbell.authorize(channel text, notifiable_id text, notifiable_type text, claims jsonb)
returns jsonb language sql stable as $$
  select case notifiable_type
    when 'user' then jsonb_build_object('name', claims ->> 'name')
    when 'guest' then jsonb_build_object('name', 'Guest ' || left(notifiable_id, 4))
  end
  where channel = 'presence-lobby'
$$;
