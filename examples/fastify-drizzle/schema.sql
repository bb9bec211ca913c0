-- Stands for the app's own migrations. pgbell installs its tables by itself.
create table if not exists tasks (
  id integer primary key generated always as identity,
  title text not null,
  assignee text not null
);
