import { setTimeout as sleep } from "node:timers/promises";
import { startSmtp } from "../../test/support/providers/smtp.ts";
import { DATA, type Database } from "../support/cluster.ts";
import { Crowd } from "../support/load-client.ts";
import { startReceiver, WEBHOOK_ENV } from "../support/receiver.ts";
import { startServer } from "../support/servers.ts";
import { alternate, format, median, secondsOf, summarize } from "../support/stats.ts";
import type { Result, Workload } from "../support/workload.ts";

const CAMPAIGN_ROWS = 100_000;
const DIGEST_ROWS = 40_000;
const LARGE_ROWS = 24;
const ALLOWED_MS = 2000;
const ENV = { ...WEBHOOK_ENV, NODE_OPTIONS: "--max-old-space-size=256" };

async function send({ sql }: Database, recipient: string, rows = 1, data = DATA, channel = "webhook"): Promise<void> {
  await sql.unsafe(`insert into notifications (notifiable_id, type, data, via)
    select '${recipient}', '${recipient}', ${data}, '{${channel}}' from generate_series(1, ${rows})`);
}

async function route({ sql }: Database, recipient: string, address: string, channel = "webhook"): Promise<void> {
  await sql`insert into pgbell.routes (notifiable_id, channel, address) values (${recipient}, ${channel}, ${address})`;
}

async function untilNone({ sql }: Database, condition: string): Promise<void> {
  while ((await sql.unsafe(`select from pgbell.deliveries where ${condition} limit 1`)).length > 0) await sleep(20);
}

function withinAllowed(title: string, worst: number): Result {
  return {
    title,
    unit: "ms",
    values: { worst, allowed: ALLOWED_MS },
    ratio: worst / ALLOWED_MS,
    target: { atMost: 1 },
  };
}

/** From the INSERT of a mail with a higher priority until it is recorded as sent. */
export const priority: Workload = async ({ cluster, rounds }) => {
  const smtp = await startSmtp();
  const db = await cluster.createDatabase("pgbell");
  await db.sql`insert into pgbell.rules (type, priority) values ('reset', 1)`;
  for (const recipient of ["campaign", "reset"]) await route(db, recipient, `${recipient}@example.com`, "mail");
  const server = await startServer("pgbell", db, smtp.env);
  await send(db, "campaign", CAMPAIGN_ROWS, DATA, "mail");
  let worst = 0;
  for (let round = 0; round < rounds * 5; round++) {
    const seconds = await secondsOf(async () => {
      await send(db, "reset", 1, DATA, "mail");
      await untilNone(db, "notifiable_id = 'reset' and state || '' <> 'sent'");
    });
    worst = Math.max(worst, seconds * 1000);
  }
  await server.stop();
  await smtp.close();
  return [withinAllowed(`A higher priority, behind ${format(CAMPAIGN_ROWS)} queued mails`, worst)];
};

/** From the commit of one recipient's message until it arrives, behind what another has just caused. */
export const backlogs: Workload = async ({ cluster }) => {
  const many = (type: string): string =>
    `insert into notifications (notifiable_id, type, via) select 'flood', '${type}', '{webhook}' from generate_series(1, ${CAMPAIGN_ROWS})`;
  const finished = `${many("done")}; update pgbell.deliveries set state = 'sent', run_at = null, finished_at = now()`;
  const causes: Record<string, string> = {
    "100,000 that are gathered": many("gathered"),
    "100,000 without an address": many("plain"),
    "the erasure of 100,000 rows": `${finished}; delete from notifications where notifiable_id = 'flood'`,
    "the repeat of 100,000 rows": `${finished}; update notifications set surfaced_at = now() where notifiable_id = 'flood'`,
  };
  const results: Result[] = [];
  for (const [name, cause] of Object.entries(causes)) {
    const receiver = await startReceiver();
    const db = await cluster.createDatabase("pgbell");
    await db.sql`insert into pgbell.rules (type, digest, priority) values ('gathered', '1 hour', null), ('code', null, 10)`;
    await route(db, "other", `${receiver.url}/`);
    const server = await startServer("pgbell", db, ENV);
    // A new row of the usual priority passes a backlog; a repeat passes other signals by its priority.
    const notify = `select pgbell.notify('other'::text, ${cause.includes("'sent'") ? "'code', dedupe_key => 'code'" : "'plain'"}, via => '{webhook}')`;
    await db.sql.unsafe(notify);
    await receiver.reach("/", 1);
    await db.sql.unsafe(cause);
    const seconds = await secondsOf(() => Promise.all([db.sql.unsafe(notify), receiver.reach("/", 2)]));
    await server.stop();
    receiver.close();
    results.push(withinAllowed(`Another recipient's message, behind ${name}`, seconds * 1000));
  }
  return results;
};

/** From a digest's closing until all its messages have arrived, at ten times the size and at the usual one. */
export const digestGrowth: Workload = async ({ cluster, rounds }) => {
  const times = await alternate(rounds, ["tenfold", "usual"] as const, async (size) => {
    const rows = size === "usual" ? DIGEST_ROWS / 10 : DIGEST_ROWS;
    const receiver = await startReceiver();
    const db = await cluster.createDatabase("pgbell");
    await db.sql`insert into pgbell.rules (channel, digest) values ('webhook', '1 hour')`;
    await route(db, "reader", `${receiver.url}/`);
    const server = await startServer("pgbell", db, ENV);
    await send(db, "reader", rows);
    await untilNone(db, "state = 'queued' and digest_key is null");
    const seconds = await secondsOf(async () => {
      await db.sql.unsafe(
        `update pgbell.deliveries set run_at = now() where state = 'queued'; select pgbell.wake_workers()`,
      );
      await receiver.reach("/", Math.ceil(rows / 500));
    });
    await server.stop();
    receiver.close();
    return seconds;
  });
  const values = summarize(times, median);
  const title = `A digest of ${format(DIGEST_ROWS)} rows and a tenth`;
  return [{ title, unit: "s", values, ratio: values.tenfold / values.usual, target: { atMost: 15 } }];
};

/** The longest that a bystander takes to connect, and to get a row as a frame and a webhook, while a fault lasts. */
export const deliveryFaults: Workload = async ({ cluster }) => {
  const receiver = await startReceiver();
  const db = await cluster.createDatabase("pgbell");
  for (const name of ["bystander", "large", "unprintable", "zone", "hang", "flood"])
    await route(db, name, `${receiver.url}/${name}`);
  await db.sql.unsafe(`alter table pgbell.recipients drop constraint timezone_is_known;
    alter table pgbell.recipients disable trigger user;
    insert into pgbell.recipients (notifiable_id, timezone, quiet_from, quiet_to) values ('zone', 'Mars/Olympus', '01:00', '02:00')`);
  const server = await startServer("pgbell", db, { ...ENV, PGBELL_DELIVERY_TIMEOUT: "5s" });
  const faults: Record<string, [recipient: string, rows: number, data: string, until: string]> = {
    [`${LARGE_ROWS} webhooks of 7 MB`]: [
      "large",
      LARGE_ROWS,
      "jsonb_build_object('body', '€' || repeat('x', 7000000))",
      "finished_at is null",
    ],
    "10 rows that print as a gigabyte": [
      "unprintable",
      10,
      "('[' || repeat('1e131071,', 9000) || '1]')::jsonb",
      "finished_at is null",
    ],
    "200 deliveries in an unknown time zone": ["zone", 200, DATA, "attempts < 2"],
    "20,000 webhooks for one recipient": ["flood", 20_000, DATA, "state = 'queued'"],
    "200 deliveries to an address that hangs": ["hang", 200, DATA, "reason is null"],
  };
  const results: Result[] = [];
  let sent = 0;
  for (const [name, [recipient, rows, data, unfinished]] of Object.entries(faults)) {
    await send(db, recipient, rows, data);
    let lasting = true;
    const ended = untilNone(db, `notifiable_id = '${recipient}' and (${unfinished})`).finally(() => {
      lasting = false;
    });
    let worst = 0;
    do {
      const seconds = await secondsOf(async () => {
        const crowd = await Crowd.of(server, ["bystander"]);
        await send(db, "bystander");
        await Promise.all([crowd.reach(1), receiver.reach("/bystander", ++sent)]);
        crowd.close();
      });
      worst = Math.max(worst, seconds * 1000);
      await sleep(50);
    } while (lasting);
    await ended;
    await db.sql`delete from pgbell.deliveries where notifiable_id = ${recipient}`;
    results.push(withinAllowed(`A bystander's delay: ${name}`, worst));
  }
  await server.stop();
  receiver.close();
  return results;
};
