import { DATA, insertMany } from "../support/cluster.ts";
import { tokenFor } from "../support/load-client.ts";
import { startServer } from "../support/servers.ts";
import { alternate, median, secondsOf, summarize } from "../support/stats.ts";
import type { Bench, Result, Workload } from "../support/workload.ts";

const OWN_ROWS = 5000;
const headers = { authorization: `Bearer ${tokenFor("reader")}` };

async function get(url: string): Promise<{ next: string }> {
  const response = await fetch(url, { headers });
  if (!response.ok) throw new Error(`${url} answered ${response.status}.`);
  return (await response.json()) as { next: string };
}

/** The reader's 5,000 rows, a tenth of them unread, lie scattered among all the others. */
async function fill({ cluster }: Bench, rows: number): Promise<Record<string, string>> {
  const db = await cluster.createDatabase("pgbell");
  for (let slice = 0; slice < 100; slice++) {
    await insertMany(db, (rows - OWN_ROWS) / 100, rows / 200);
    await db.sql.unsafe(`insert into notifications (notifiable_id, type, data, read_at)
      select 'reader', 'invoice.paid', ${DATA}, case when i % 10 > 0 then now() end from generate_series(1, ${OWN_ROWS / 100}) i`);
  }
  await db.sql`vacuum analyze`;
  const server = await startServer("pgbell", db, { PGBELL_REQUESTS_PER_MINUTE: "1000000" });
  const list = `${server.url}/api/notifications`;
  let next = "";
  for (let page = 0; page < 45; page++) next = (await get(`${list}?limit=100&after=${next}`)).next;
  return { "First page": list, "Page at row 4,500": `${list}?after=${next}`, "Unread count": `${list}/unread-count` };
}

export const tableSize: Workload = async (bench) => {
  const urls = { "2,000,000 rows": await fill(bench, 2_000_000), "200,000 rows": await fill(bench, 200_000) };
  const results: Result[] = [];
  for (const title of Object.keys(urls["200,000 rows"])) {
    const times = await alternate(bench.rounds * 200, ["2,000,000 rows", "200,000 rows"] as const, (size) =>
      secondsOf(() => get(urls[size][title] ?? "")),
    );
    const values = summarize(times, (list) => median(list) * 1000);
    results.push({
      title,
      unit: "ms",
      values,
      ratio: values["2,000,000 rows"] / values["200,000 rows"],
      target: { atMost: 1.3 },
    });
  }
  return results;
};
