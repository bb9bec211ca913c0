create table if not exists follows (
  author_id bigint,
  follower_id bigint,
  primary key (author_id, follower_id)
);

create table if not exists posts (
  id bigint primary key generated always as identity,
  author_id bigint not null,
  title text not null
);

-- Deleting a post deletes its notifications, which takes them out of every open bell.
alter table notifications add column if not exists post_id bigint references posts on delete cascade;
-- Without this, each such delete would read the whole table.
create index if not exists notifications_post_idx on notifications (post_id) where post_id is not null;

create or replace function notify_followers() returns trigger
language plpgsql as $$
begin
  insert into notifications (notifiable_id, type, post_id, data)
  select follower_id, 'post.published', new.id,
    jsonb_build_object('title', 'New post', 'body', new.title, 'url', '/posts/' || new.id)
  from follows
  where author_id = new.author_id;
  return null;
end $$;

create or replace trigger notify_followers after insert on posts for each row execute function notify_followers();
