-- A database serves one app, since pgbell.broadcast, the hooks and the rows that go to Echo name none. An app is known
-- by its id alone, so its key and secret can change node by node.

create or replace function pgbell.require_pusher_app(app text) returns void
language plpgsql stable as $$
declare
  holder constant text := (select a.app_id from pgbell.pusher_app a);
begin
  if holder <> app then
    perform pgbell.fail(409, 'app_conflict',
      format('The app %s cannot use this database, on which the app %s is running.', to_json(app), to_json(holder)),
      'Give each app a database of its own. To change the id of one app, stop all its nodes first, and after a crash wait for PGBELL_PRESENCE_TIMEOUT.');
  end if;
end $$;

-- Gives the database to this app once no node of another app holds a lease, and deletes that app's members, cached
-- events and webhooks.
create or replace function pgbell.claim_pusher_app(app text) returns void
language plpgsql as $$
begin
  perform pgbell.lock_memberships();
  if exists (select from pgbell.pusher_app a where a.app_id <> app)
    and not exists (select from pgbell.channel_leases l where l.expires_at > clock_timestamp()) then
    while pgbell.clear_memberships(null, '{}') loop
    end loop;
    delete from pgbell.channel_cache;
    delete from pgbell.channel_webhooks;
    delete from pgbell.pusher_app;
  end if;
  insert into pgbell.pusher_app (app_id) values (app) on conflict do nothing;
  perform pgbell.require_pusher_app(app);
end $$;
