// Makes the dump of a release, by running that release: node make-dump.mjs CHECKOUT DATABASE_URL
// CHECKOUT is a built checkout of the release, and the database is empty. A dump that has been committed is never made again.
import { execFileSync } from "node:child_process";
import { writeFileSync } from "node:fs";
import { resolve } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { gzipSync } from "node:zlib";
import Fastify from "fastify";
import postgres from "postgres";

const [checkout, databaseUrl] = process.argv.slice(2);
const sql = postgres(databaseUrl, { onnotice() {} });
const run = (text) => sql.unsafe(text);
const env = { ...process.env, DATABASE_URL: databaseUrl };
execFileSync(process.execPath, [resolve(checkout, "bin/pgbell.js"), "migrate"], { env, cwd: checkout });
const [{ version }] = await run("select version from pgbell.installation");
const since = (first, text) => (version >= first ? text : "");

/** What a provider answers, by the address's name. Each recipient is named after what becomes of their delivery. */
const ANSWERS = {
  leased: () => new Promise(() => {}),
  retrying: () => ({ status: "retry", error: "Try later.", retryAfterMs: 3_600_000 }),
  paused: () => ({ status: "retry", error: "Slow down.", retryAfterMs: 3_600_000, pause: "address" }),
  refused: () => ({ status: "failed", error: "Refused." }),
  dead: () => ({ status: "dead", error: "No such mailbox." }),
};
const mail = {
  name: "mail",
  send: async ({ address }) => ANSWERS[address.split("@")[0]]?.() ?? { status: "sent", providerId: `id-${address}` },
};
const sms = {
  name: "sms",
  send: async () => ({ status: "retry", error: "Wrong password.", retryAfterMs: 3_600_000, pause: "account" }),
};

await run(`
  create table users (id text primary key, email text);
  insert into users values ('hooked', 'hooked@example.com'), ('hook-bounced', 'hook-bounced@example.com');
  alter table notifications add project_id integer, add _delivery jsonb;
  create function pgbell.email_of(who text) returns text language sql stable as 'select email from public.users where id = who';
  create or replace function pgbell.route_for(notifiable_id text, channel text, notifiable_type text, notification jsonb)
  returns table (address text, options jsonb) language sql stable as $$
    select email, '{}'::jsonb from pgbell.email_of(notifiable_id) email where email is not null and channel = 'mail'
  $$;
  create view badge as select pgbell.unread_count('ada'::text) as unread;

  insert into pgbell.batches (name, data) values ('Launch', '{"by": "marketing"}');
  insert into notifications (notifiable_id, type, data, dedupe_key, batch_id, project_id, _delivery)
  values ('ada', 'unread', '{"title": "Ünïcode 🔔", "n": 123456789012345678}', 'key', 1, 7, '{"mail": {"tags": ["a"]}}');
  insert into notifications (notifiable_id, type, read_at, seen_at, clicked_at, archived_at, created_at)
  values ('ada', 'done with', now(), now(), now(), now(), now() - interval '1 day');
  insert into notifications (notifiable_type, notifiable_id, type, data) values ('App\\Models\\Team', 'ada', 'odd', '"no object"');
  select pgbell.snooze('ada'::text, pgbell.notify('ada'::text, 'snoozed'), now() + interval '1 day');
  insert into pgbell.subscriptions (topic, notifiable_id) values ('post:7', 'ada');
  insert into pgbell.preferences (notifiable_id, type, channel, enabled) values
    ('ada', 'offer', 'mail', false), ('muted', '*', 'mail', false), ('no-inbox', '*', 'inbox', false);
  insert into pgbell.recipients (notifiable_id, timezone, locale, quiet_from, quiet_to) values ('ada', 'Europe/Stockholm', 'sv', '22:00', '07:00');
  insert into pgbell.templates (type, channel, locale, subject, body) values ('comment', 'mail', 'sv', 'Ny kommentar', '**{{ data.title }}**');
  insert into pgbell.rules (type, channel, delay) values ('delayed', 'mail', '1 hour');
  insert into pgbell.rules (type, channel, digest) values ('gathered', 'mail', '1 hour'), ('digested', 'mail', '1 second');
  insert into pgbell.rules (type, channel, cap, cap_window) values ('capped', 'mail', 1, '1 day');
  insert into pgbell.rules (type, channel, fallback) values ('falling', 'mail', 'pager');
  insert into pgbell.routes (notifiable_id, channel, address)
  select name, 'mail', name || '@example.com' from unnest(string_to_array(
    'sent leased retrying paused refused dead bounced muted no-inbox delayed gathering digested capped scheduled cancelled queued deleted', ' '
  )) name;
  insert into pgbell.routes (notifiable_id, channel, address) values ('account-paused', 'sms', '+46700000000'), ('fell-back', 'pager', '7');
  ${since(
    2,
    `create table approvals (id integer primary key, org_id integer); create table members (user_id text, org_id integer);
    create view approvals_due as select a.id as key, m.user_id as notifiable_id from approvals a join members m using (org_id);
    select pgbell.watch('approval.due', 'approvals_due', keys => '{approvals.id}');
    insert into members values ('approver', 1); insert into approvals values (1, 1); select pgbell.maintain();
    insert into pgbell.rules (type, priority) values ('urgent', 10);
    insert into pgbell.preferences (notifiable_id, channel, digest) values ('daily', 'mail', 'daily');
    insert into pgbell.routes (notifiable_id, channel, address) values ('daily', 'mail', 'daily@example.com');
    select pgbell.register_device('user', 'ada', 'fcm', 'a-device', '{}', '{"scope": {"project_id": 7}}', 10);`,
  )}`);

const { pgbell } = await import(resolve(checkout, "dist/index.js"));
const app = Fastify();
await app.register(pgbell, { databaseUrl, jwtSecret: "s".repeat(32), channels: [mail, sms], deliveryTimeout: "60s" });
await app.ready();

/** Sends, and gives the node time to act on it. */
async function send(...sends) {
  for (const [who, type = "plain", via = "{mail}"] of sends)
    await sql`select pgbell.notify(${who}::text, ${type}, '{"title": "Hello"}', via => ${via}::text::text[])`;
  await sleep(3000);
}
await run(`
  insert into notifications (notifiable_id, type, via, deliver_at) values ('scheduled', 'plain', '{mail}', now() + interval '1 hour');
  select pgbell.deliver('mail', 'guest@example.com', 'invite', '{"title": "Join"}');
  select pgbell.deliver('mail', 'later-guest@example.com', 'invite', '{"title": "Join"}', jsonb_build_object('deliver_at', now() + interval '1 hour'))`);
await send(
  ..."sent retrying paused refused dead bounced muted hooked hook-bounced no-address".split(" ").map((who) => [who]),
  ...["delayed", "cancelled", "no-inbox", "deleted"].map((who) => [who, "delayed"]),
  ...[1, 2].flatMap(() => [
    ["gathering", "gathered"],
    ["digested", "digested"],
  ]),
  ["capped", "capped"],
  ["fell-back", "falling"],
  ["account-paused", "plain", "{sms}"],
  ...(version >= 2 ? [["daily"]] : []),
);
await run(`delete from notifications where notifiable_id = 'cancelled';
  ${since(2, "select pgbell.record_bounce(m, 'id-' || m, 'A complaint.') from unnest('{bounced@example.com,hook-bounced@example.com}'::text[]) m")}`);
await send(["capped", "capped"], ["paused"], ["dead"], ["account-paused", "plain", "{sms}"], ["leased"]);

// The node is frozen from here on, so what follows stays as a writer left it.
execFileSync("psql", [
  "-Xq",
  databaseUrl,
  "-c",
  `
  select pgbell.notify('queued'::text, 'plain', '{"title": "Hello"}', via => '{mail}');
  delete from notifications where notifiable_id = 'deleted';
  ${since(2, "insert into approvals values (2, 1)")}`,
]);
const dump = execFileSync("pg_dump", ["--no-owner", "--column-inserts", databaseUrl], {
  encoding: "utf8",
  maxBuffer: 2 ** 26,
  env: { ...env, PGTZ: "UTC" },
});
const text = `-- ${new Date().toISOString()}\n${dump.replace(/^\\(un)?restrict .*\n/gm, "")}`;
writeFileSync(new URL(`version-${version}.sql.gz`, import.meta.url), gzipSync(text));
process.exit();
