-- Before a campaign and after it. src/console/shapes.ts has the shapes.

-- Who a campaign would reach: the followers of a topic, or the listed recipients. It refuses a list with an id that
-- the table cannot hold, since the send would fail on it.
create or replace function pgbell.console_audience(of_type text, given_via text[], of_topic text, kinds text[], ids text[])
returns json
language plpgsql set row_security = off set jit = off as $$
declare
  unfit constant text := (select id from unnest(ids) id where pgbell.to_id(id) is null limit 1);
  inbox_rule constant pgbell.rules := pgbell.rule_for(of_type, 'inbox');
begin
  if unfit is not null then
    perform pgbell.fail(400, 'input_invalid', format('The list holds %L, but a notifiable_id is a @id_type@.', unfit),
      'Correct or remove that line. A heading must be notifiable_id, user_id or id.');
  end if;
  lock table @notifications@ in access share mode;
  return (
    with audience as materialized (
      select listed.kind, pgbell.to_id(listed.id)::text as id from unnest(kinds, ids) listed (kind, id)
      union all
      select distinct s.notifiable_type, pgbell.to_id(s.notifiable_id)::text from pgbell.subscriptions s
      where s.topic = of_topic and not s.muted and pgbell.to_id(s.notifiable_id) is not null
    )
    select json_build_object(
      'recipients', (select count(*) from audience),
      'first', array(select json_build_object('type', a.kind, 'id', a.id) from audience a limit 5),
      'unknown', (select count(*) from audience a where of_topic is null and not pgbell.console_knows(a.kind, a.id)),
      'muted', (
        select count(*) from audience a cross join pgbell.wish_of(inbox_rule, a.kind, a.id) wish where not wish.wanted
      ),
      'channels', array(
        select json_build_object('channel', c.channel, 'with_address', (
          select count(*) from audience a where exists (
            select from pgbell.routes r
            where r.notifiable_id = a.id and r.notifiable_type = a.kind and r.channel = c.channel and r.disabled_at is null
          )
        ))
        from pgbell.side_channels(coalesce(given_via, pgbell.channels_by_default(of_type, null))) c order by c.channel
      )
    )
  );
end $$;

-- Unlike batch_stats, it counts a clicked row as read, and a read row as seen, so that no step exceeds the one before.
-- Of deleted rows only sums are kept, so for those it gives the least that must be true.
create or replace function pgbell.console_funnel(batch bigint) returns table (sent float8, seen float8, read float8, clicked float8)
language plpgsql set row_security = off set jit = off set enable_seqscan = off as $$
#variable_conflict use_variable
begin
  return query
  select sum(part.sent)::float8, sum(part.seen)::float8, sum(part.read)::float8, sum(part.clicked)::float8
  from pgbell.batches b, lateral (
    select count(*), count(coalesce(n.seen_at, n.read_at, n.clicked_at)), count(coalesce(n.read_at, n.clicked_at)), count(n.clicked_at)
    from @notifications@ n where n.@batch_id@ = batch and not pgbell.is_muted_row(n.deliver_at)
    union all
    select t.sent, greatest(t.seen, t.read, t.clicked), greatest(t.read, t.clicked), t.clicked
    from pgbell.batch_totals t where t.batch_id = batch and b.counted_from <= t.counted_at
  ) part (sent, seen, read, clicked)
  where b.id = batch group by b.id;
end $$;

-- A batch's deliveries by channel, outcome and reason. One that went into a digest has that digest's outcome.
create or replace function pgbell.console_batch_outcomes(batch bigint) returns setof json
language plpgsql set row_security = off set jit = off as $$
#variable_conflict use_variable
begin
  lock table @notifications@ in access share mode;
  return query
  select json_build_object('channel', own.channel, 'outcome', fate.outcome, 'reason', fate.reason, 'count', count(*))
  from (
    select d.channel, d.state, d.reason, d.digest_id
    from @notifications@ n join pgbell.deliveries d on d.notification_id = n.id where n.@batch_id@ = batch
    union all
    select d.channel, d.state, d.reason, d.digest_id from pgbell.deliveries d
    where d.payload is not null and coalesce(d.payload ->> 'pgbell_batch_id', d.payload ->> 'batch_id') = batch::text
      and d.payload ->> '@batch_id@' is not null
  ) own
  left join pgbell.deliveries digest on digest.id = own.digest_id
  cross join lateral (
    select case coalesce(digest.state, own.state)
        when 'sent' then 'sent' when 'failed' then 'failed' when 'skipped' then 'skipped' when 'cancelled' then 'skipped'
        else 'waiting'
      end as outcome,
      case when digest.id is null then own.reason else digest.reason end as reason
  ) fate
  group by own.channel, fate.outcome, fate.reason
  order by own.channel, count(*) desc;
end $$;
