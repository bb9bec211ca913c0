import { spawnNode } from "../../support/process.ts";
import { API_KEY } from "../../support/tokens.ts";

export const spawnTwo = (db, env) => Promise.all([spawnNode(db, env), spawnNode(db, env)]);

export async function metricOf(node, name) {
  const { text } = await node.request("GET /metrics", { token: API_KEY });
  const line = text.split("\n").find((candidate) => candidate.startsWith(`${name} `));
  return Number(line.slice(name.length));
}
