// npm run bench -- [--rounds N] [--chart FILE] [workload …]. docs/performance.md describes the method.
import { writeFileSync } from "node:fs";
import { cpus } from "node:os";
import { parseArgs } from "node:util";
import { drawChart } from "./support/chart.ts";
import { startCluster } from "./support/cluster.ts";
import { stopServers } from "./support/servers.ts";
import { format } from "./support/stats.ts";
import type { Result, Workload } from "./support/workload.ts";
import { channel } from "./workloads/channel.ts";
import { consolePages } from "./workloads/console.ts";
import { backlogs, deliveryFaults, digestGrowth, priority } from "./workloads/deliveries.ts";
import { echoGrowth, feedFaults } from "./workloads/feed-faults.ts";
import { idleNode } from "./workloads/idle.ts";
import { tableSize } from "./workloads/inbox.ts";
import { latency, latencyCurve, latencyUnderLoad } from "./workloads/latency.ts";
import { list } from "./workloads/list.ts";
import { hugeStatement, idleSockets } from "./workloads/memory.ts";
import { resume, threeNodes } from "./workloads/nodes.ts";
import { notify } from "./workloads/notify.ts";
import { publish } from "./workloads/publish.ts";
import { requestFaults, requestGrowth } from "./workloads/requests.ts";
import { scopedSockets } from "./workloads/scopes.ts";
import { send } from "./workloads/send.ts";
import { bulk, triggerCost, writers } from "./workloads/throughput.ts";
import { watches } from "./workloads/watches.ts";
import { oldTransaction, webhooks, webhooksBesideJobQueue } from "./workloads/webhooks.ts";

const WORKLOADS: Record<string, Workload> = {
  latency,
  "latency-curve": latencyCurve,
  "latency-under-load": latencyUnderLoad,
  idle: idleNode,
  writers,
  scopes: scopedSockets,
  bulk,
  channel,
  "trigger-cost": triggerCost,
  memory: idleSockets,
  "three-nodes": threeNodes,
  resume,
  webhooks,
  "job-queue": webhooksBesideJobQueue,
  "old-transaction": oldTransaction,
  priority,
  backlogs,
  "digest-growth": digestGrowth,
  "delivery-faults": deliveryFaults,
  notify,
  send,
  publish,
  watches,
  "huge-statement": hugeStatement,
  list,
  "table-size": tableSize,
  console: consolePages,
  "feed-faults": feedFaults,
  "echo-growth": echoGrowth,
  "request-faults": requestFaults,
  "request-growth": requestGrowth,
};

function verdict({ ratio = Number.NaN, target }: Result): string {
  if (!target) return "";
  const [sign, bound, met] =
    "atLeast" in target ? ["≥", target.atLeast, ratio >= target.atLeast] : ["≤", target.atMost, ratio <= target.atMost];
  return `${sign} ${bound}: ${met ? "met" : "MISSED"}`;
}

function row(result: Result): string {
  const { title, unit, values, ratio } = result;
  const medians = Object.entries(values).map(([name, value]) => `${name}: ${format(value)}`);
  return `| ${title}${unit && ` (${unit})`} | ${medians.join("; ")} | ${ratio ? `${format(ratio)}×` : ""} | ${verdict(result)} |`;
}

const { values: options, positionals } = parseArgs({
  options: { rounds: { type: "string", default: "3" }, chart: { type: "string" } },
  allowPositionals: true,
});
const chosen = (positionals.length > 0 ? positionals : Object.keys(WORKLOADS)).map((name) => {
  const workload = WORKLOADS[name];
  if (!workload) throw new Error(`There is no workload "${name}". Choose from ${Object.keys(WORKLOADS).join(", ")}.`);
  return workload;
});

const cluster = await startCluster();
process.on("SIGINT", () => process.exit(130));
const results: Result[] = [];
try {
  console.log(`${cpus().length} × ${cpus()[0]?.model}, Node ${process.versions.node}, Postgres ${cluster.version}\n`);
  console.log("| workload | medians | ratio | target |\n|---|---|---|---|");
  for (const workload of chosen) {
    const measured = await workload({ cluster, rounds: Number(options.rounds) });
    console.log(measured.map(row).join("\n"));
    results.push(...measured);
    await stopServers();
    await cluster.dropDatabases();
  }
} finally {
  await stopServers();
  await cluster.dropDatabases();
  await cluster.stop();
}
if (options.chart) writeFileSync(options.chart, drawChart(results.filter(({ charted }) => charted)));
