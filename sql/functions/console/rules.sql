-- A page of rules, or the one with `only_key`, with intervals in words, as a person would type them back.
create or replace function pgbell.console_rules(after_key text[], max_rows integer, only_key text[] default null) returns setof jsonb
language sql stable set intervalstyle = postgres_verbose as $$
  select to_jsonb(r) || jsonb_build_object(
    'key', array[r.type, r.channel, r.tenant]::text,
    'delay', ltrim(r.delay::text, '@ '), 'digest', ltrim(r.digest::text, '@ '), 'cap_window', ltrim(r.cap_window::text, '@ ')
  )
  from pgbell.rules r where (r.type, r.channel, r.tenant) > (after_key[1], after_key[2], after_key[3])
    and (only_key is null or array[r.type, r.channel, r.tenant] = only_key)
  order by r.type, r.channel, r.tenant limit max_rows
$$;
