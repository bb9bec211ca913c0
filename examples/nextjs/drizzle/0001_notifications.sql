-- Each notification belongs to a membership, and goes when that does.
alter table notifications add workspace text,
  add foreign key (workspace, notifiable_id) references member (workspace, "userId") on delete cascade;
select pgbell.set_tenant_column('workspace');

-- A member may follow any issue of their workspace.
create or replace function pgbell.may_follow(notifiable_id text, topic text, notifiable_type text, claims jsonb) returns boolean
language sql as $$
  select exists (select from issue join member using (workspace) where 'issue:' || issue.id = topic and member."userId" = notifiable_id)
$$;
