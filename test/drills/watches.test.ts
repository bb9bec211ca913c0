import { expect, test } from "vitest";
import { createDatabase } from "../support/database.ts";
import { spawnNode } from "../support/process.ts";
import { until } from "./support/waiting.ts";

const SEED = Number(process.env.SEED ?? 15);
const db = await createDatabase();
const { sql } = db;

// `history` gets every change of a notification, and outlives the rows.
await sql.unsafe(`
  create table approvals (id int primary key, org_id int, name text, open boolean);
  create table members (user_id int, org_id int, primary key (user_id, org_id));
  create view due as
    select a.id as key, m.user_id as notifiable_id, jsonb_build_object('id', a.id, 'name', a.name) as data
    from approvals a join members m using (org_id) where a.open;
  create table history (seq serial, change text, id uuid, pair text, dismissed boolean, surfaced boolean);
  create function remember() returns trigger language plpgsql as $$
  declare n notifications := case when tg_op = 'DELETE' then old else new end;
  begin
    insert into history (change, id, pair, dismissed, surfaced) values (tg_op, n.id, (n.data ->> 'id') || ' ' || n.notifiable_id,
      current_setting('application_name') <> 'pgbell', n.surfaced_at is not null);
    -- A step waits here, half done, for as long as the test holds the lock.
    while tg_op = 'INSERT' and not pg_try_advisory_xact_lock_shared(1) loop perform pg_sleep(0.01); end loop;
    return null;
  end $$;
  create trigger remember after insert or update or delete on notifications for each row execute function remember();
  select pgbell.watch('due', 'due', '{approvals.id}', '{members.user_id}')`);

let state = SEED;
function below(bound) {
  state = (Math.imul(state, 1664525) + 1013904223) >>> 0;
  return Math.floor((state / 2 ** 32) * bound);
}

const WRITES = [
  () => `insert into approvals values (${below(30)}, ${below(3)}, 'new', true) on conflict do nothing`,
  () => `insert into approvals values (${below(30)}, ${below(3)}, 'new', true) on conflict do nothing`,
  () => `update approvals set name = 'v${below(1000)}' where id % 5 = ${below(5)}`,
  () => `update approvals set open = not open where id = ${below(30)}`,
  () => `update approvals set org_id = ${below(3)} where id = ${below(30)}`,
  () => `delete from approvals where id = ${below(30)}`,
  () => `insert into members values (${below(8)}, ${below(3)}) on conflict do nothing`,
  () => `delete from members where user_id = ${below(8)} and org_id = ${below(3)}`,
];
const pairsInView = async () => (await sql`select key || ' ' || notifiable_id from due`.values()).flat();
const settled = () =>
  until(async () =>
    expect(await sql`select waiting, error from pgbell.watches`).toEqual([{ waiting: "0", error: null }]),
  );

test(`two nodes that are killed keep the inboxes equal to the view, less what was dismissed (seed ${SEED})`, async () => {
  const nodes = await Promise.all([spawnNode(db), spawnNode(db)]);
  const [writer, holder] = await Promise.all([db.begin(), db.begin()]);
  await Promise.all([writer`commit`, holder`commit`]);
  /** How often each pair has come into the view, and those that have stayed in it since they were dismissed. */
  const appearances = new Map();
  const dismissed = new Set();
  let present = [];

  async function transact(statements, ending) {
    await writer.unsafe(`begin; ${statements.join("; ")}`);
    await writer.unsafe(ending);
    const now = await pairsInView();
    for (const pair of now.filter((pair) => !present.includes(pair)))
      appearances.set(pair, (appearances.get(pair) ?? 0) + 1);
    for (const pair of dismissed) if (!now.includes(pair)) dismissed.delete(pair);
    present = now;
  }
  async function writeAtRandom(transactions) {
    for (let count = 0; count < transactions; count++) {
      const statements = Array.from({ length: 1 + below(3) }, () => WRITES[below(WRITES.length)]());
      await transact(statements, below(5) === 0 ? "rollback" : "commit");
    }
  }

  for (let round = 0; round < 4; round++) {
    await writeAtRandom(40);
    if (round % 2 === 0) {
      await holder`select pg_advisory_lock(1)`;
      await transact(
        [`insert into approvals values (${100 + round}, 9, 'held', true)`, `insert into members values (${round}, 9)`],
        "commit",
      );
      const pid = await until(
        async () =>
          (await sql`select pid from pg_stat_activity where datname = ${db.name} and wait_event = 'PgSleep'`)[0].pid,
      );
      await Promise.all(nodes.map((node) => node.kill()));
      // The step of a dead node either runs on to its commit, or is lost with its connection.
      if (round === 0) await sql`select pg_terminate_backend(${pid})`;
      await holder`select pg_advisory_unlock(1)`;
      const restarted = Promise.all([spawnNode(db), spawnNode(db)]);
      await writeAtRandom(20);
      nodes.splice(0, 2, ...(await restarted));
    }
    await settled();
    const shown = await sql`select (data ->> 'id') || ' ' || notifiable_id as pair, data from notifications order by 1`;
    const wanted = await sql`select key || ' ' || notifiable_id as pair, data from due order by 1`;
    const lastChanges = await sql`select distinct on (pair) * from history order by pair, seq desc`;
    // A dismissed row that left the view and came back between two looks has stayed, and so stays dismissed.
    const away = new Set(
      lastChanges.filter((last) => last.change === "DELETE" && last.dismissed).map(({ pair }) => pair),
    );
    expect([...shown]).toEqual(wanted.filter(({ pair }) => !away.has(pair)));
    expect([...dismissed].filter((pair) => !away.has(pair))).toEqual([]);
    expect(shown.length).toBeGreaterThan(5);

    for (const { pair } of shown.filter(() => below(4) === 0)) {
      await sql`delete from notifications where (data ->> 'id') || ' ' || notifiable_id = ${pair}`;
      dismissed.add(pair);
    }
  }

  const sent = await sql`select pair, count(*)::int from history where change = 'INSERT' or surfaced group by pair`;
  expect(sent.filter(({ pair, count }) => count > (appearances.get(pair) ?? 0))).toEqual([]);
});
