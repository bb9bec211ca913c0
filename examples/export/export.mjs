import { appendFile } from "node:fs/promises";
import { setTimeout } from "node:timers/promises";

const PAGES = 10;
const PAGE_SIZE = 100;
/** Longer than any one page takes. */
const STALLED_MS = 10_000;

/** Stands for your own slow work. */
async function ordersAsCsv(page) {
  await setTimeout(300);
  const ids = Array.from({ length: PAGE_SIZE }, (_, index) => page * PAGE_SIZE + index + 1);
  return ids.map((id) => `${id},${(id * 7) % 100}.00\n`).join("");
}

/** Writes the orders to `file`, and keeps the user informed through one notification. */
export async function exportOrders(sql, { userId, file, url }) {
  // Calls with the same dedupe_key update the same row. Quiet ones leave its place and its read mark alone.
  const show = (data, { quiet = false, expiresAt = null } = {}) => sql`
    select pgbell.notify(${userId}::text, 'export', ${sql.json(data)}, dedupe_key => ${url},
      columns => ${sql.json({ expires_at: expiresAt })}, options => ${sql.json({ quiet })})`;

  try {
    await appendFile(file, "order,total\n");
    for (let page = 0; page < PAGES; page++) {
      // If this process dies, the row expires, and does not stay at 40% for ever.
      const expiresAt = new Date(Date.now() + STALLED_MS);
      await show({ title: "Exporting orders", progress: page / PAGES }, { quiet: true, expiresAt });
      await appendFile(file, await ordersAsCsv(page));
    }
    // Not quiet, so the row comes back on top, unread, with a toast.
    await show({ title: "Your export is ready", body: "Download orders.csv", url });
  } catch (error) {
    await show({ title: "Your export failed", body: "Please try again." });
    throw error;
  }
}
