-- When background work is next due. A node asks this for all its jobs along with `check_feed`, so that it can idle on
-- one statement a second. Each name is that of a function without arguments that answers a real time, or null for never.
-- The answer is [[milliseconds to wait, milliseconds that asking took], ...].
create or replace function pgbell.ask_when_due(function_names text[]) returns json
language plpgsql set lock_timeout = '5ms' as $$
declare
  function_name text;
  asked_at double precision;
  answered_at double precision;
  due timestamptz;
  answers json[] := '{}';
begin
  foreach function_name in array function_names loop
    asked_at := date_part('epoch', clock_timestamp());
    begin
      execute format('select pgbell.%I()', function_name) into due;
    exception when others then
      -- One job's failure must not fail the feed's tick. The job counts as due, and reports the error when it runs.
      due := now();
    end;
    answered_at := date_part('epoch', clock_timestamp());
    answers := answers || json_build_array(
      1000 * greatest(0, least(date_part('epoch', due) - answered_at, 3600)), 1000 * (answered_at - asked_at));
  end loop;
  return to_json(answers);
end $$;
