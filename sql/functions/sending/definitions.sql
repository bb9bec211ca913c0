-- What the database keeps of the notifications that an app defines in code: their types, actions and rules.

-- `types` is [{type, actions}], and `rules` holds rows of pgbell.rules. With `only_missing` nothing is overwritten or
-- deleted, since the caller may be an older deployment. The rules are checked either way.
create or replace function pgbell.store_definitions(types jsonb, rules jsonb, only_missing boolean) returns void
language plpgsql security definer set search_path = pg_catalog, pg_temp as $$
declare
  given jsonb;
  rule pgbell.rules;
  stored pgbell.rules;
begin
  perform pg_advisory_xact_lock(hashtextextended('pgbell definitions', 0));
  insert into pgbell.definitions as d select * from jsonb_populate_recordset(null::pgbell.definitions, types)
  on conflict (type) do update
  set actions = case when only_missing then array(select distinct unnest(d.actions || excluded.actions)) else excluded.actions end
  where not (d.actions @> excluded.actions and (only_missing or d.actions <@ excluded.actions));

  for given in select jsonb_array_elements(rules) loop
    rule := jsonb_populate_record(null::pgbell.rules, given || '{"from_code": true, "tenant": "*"}');
    select * into stored from pgbell.rules r where (r.type, r.channel, r.tenant) = (rule.type, rule.channel, '*');
    -- A write makes nodes look at waiting deliveries again, so an unchanged rule is left alone.
    continue when stored is not distinct from rule;
    delete from pgbell.rules r where (r.type, r.channel, r.tenant) = (rule.type, rule.channel, '*') and not only_missing;
    insert into pgbell.rules select rule.* on conflict do nothing;
  end loop;

  if not only_missing then
    delete from pgbell.definitions d where d.type not in (select t ->> 'type' from jsonb_array_elements(types) t);
    delete from pgbell.rules r
    where r.from_code and (r.type, r.channel) not in (select g ->> 'type', g ->> 'channel' from jsonb_array_elements(rules) g);
  end if;
exception when data_exception or check_violation then
  perform pgbell.fail(400, 'definition_invalid',
    format('The rule of "%s" for %s is refused: %s.', given ->> 'type', replace(given ->> 'channel', '*', 'all channels'), sqlerrm),
    'Correct its definition. An interval is written as "10 minutes".');
end $$;
