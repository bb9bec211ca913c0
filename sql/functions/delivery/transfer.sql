-- Stored values as a node gets them. One that is too large or unprintable is marked, and fails only its own messages.

-- The row that deliver() has stored with a delivery, as `render_within` would give it.
create or replace function pgbell.render_payload(payload jsonb, max_bytes integer, out rendered text, out problem text)
language plpgsql stable as $$
begin
  if pg_column_size(array[payload]) > 5 * max_bytes or pgbell.numbers_exceed(payload, max_bytes) then
    problem := 'too_large';
    return;
  end if;
  rendered := payload - array(select key from jsonb_object_keys(payload) key where pgbell.is_hidden_column(key));
  problem := case when octet_length(rendered) > max_bytes then 'too_large' when not pgbell.is_printable(rendered) then 'unprintable' end;
exception when data_exception or program_limit_exceeded or statement_too_complex then
  problem := 'unprintable';
end $$;

-- Why an address with its options, or a template, cannot be handed to a node: too_large or unprintable. Null if it can.
create or replace function pgbell.transfer_problem(value jsonb, max_bytes integer) returns text
language plpgsql stable as $$
declare
  max_values constant integer := 100000;
begin
  if pg_column_size(value) > max_bytes or pgbell.numbers_exceed(value, max_bytes)
    or (pg_column_size(value) > max_values and jsonb_array_length(jsonb_path_query_array(value, 'strict $.**.type()')) > max_values) then
    return 'too_large';
  end if;
  return case when not pgbell.is_printable(value::text) then 'unprintable' end;
exception when data_exception or program_limit_exceeded or statement_too_complex then
  return 'too_large';
end $$;

-- A template as a node gets it. One that cannot be handed over has a `fault` instead, which fails only its own messages.
create or replace function pgbell.template_for_node(template pgbell.templates) returns jsonb
language sql stable as $$
  select case when problem is null then to_jsonb(template) else jsonb_build_object(
    'type', template.type, 'channel', template.channel, 'locale', pgbell.printable(template.locale), 'subject', null, 'body', null, 'options', null,
    'fault', case problem when 'too_large' then 'it is larger than 2 MiB' else 'it has bytes that have no form in UTF-8' end
  ) end
  from pgbell.transfer_problem(to_jsonb(template), 2 * 1024 * 1024) problem
$$;

-- An address as a node gets it. One that cannot be handed over has a `problem` in place of its options.
create or replace function pgbell.route_for_node(address text, options jsonb, max_bytes integer) returns jsonb
language plpgsql stable as $$
declare
  route constant jsonb := jsonb_build_object('address', address, 'options', case jsonb_typeof(options) when 'object' then options else '{}' end);
  problem constant text := case when route -> 'options' <> '{}' or octet_length(address) > 2048 or getdatabaseencoding() <> 'UTF8'
    then pgbell.transfer_problem(route, max_bytes) end;
begin
  return case when problem is null then route
    else jsonb_build_object('address', pgbell.printable(left(address, 2048)), 'options', '{}'::jsonb, 'problem', problem) end;
end $$;
