import { appendFile } from "node:fs/promises";
import { setTimeout } from "node:timers/promises";

const PAGES = 10;
const PAGE_SIZE = 100;

/** Stands for your own slow work. */
async function ordersAsCsv(page) {
  await setTimeout(300);
  const ids = Array.from({ length: PAGE_SIZE }, (_, index) => page * PAGE_SIZE + index + 1);
  return ids.map((id) => `${id},${(id * 7) % 100}.00\n`).join("");
}

/** Writes the orders to `file`, and keeps the user informed through one notification. */
export async function exportOrders(sql, { userId, file, url }) {
  // Calls with the same dedupe_key update the same row. Quiet ones leave its place and its read mark alone.
  const show = (data, options = {}) => sql`
    select pgbell.notify(${userId}::text, 'export', ${sql.json(data)}, dedupe_key => ${url}, options => ${sql.json(options)})`;

  try {
    await appendFile(file, "order,total\n");
    for (let page = 0; page < PAGES; page++) {
      await show({ title: "Exporting orders", progress: page / PAGES }, { quiet: true });
      await appendFile(file, await ordersAsCsv(page));
    }
    // Not quiet, so the row comes back on top, unread, with a toast.
    await show({ title: "Your export is ready", body: "Download orders.csv", url });
  } catch (error) {
    await show({ title: "Your export failed", body: "Please try again." });
    throw error;
  }
}
