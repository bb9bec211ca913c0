import { request } from "node:http";
import Fastify from "fastify";
import { expect, test } from "vitest";
import { registerPlayground } from "../../src/playground/plugin.ts";
import { startStack } from "../client/support/stack.ts";
import { clientOf, startNode } from "../support/node.ts";

const stack = await startStack({ playground: true });
const run = (sql: string) => clientOf(stack.url).request("POST /playground/sql", { body: { sql } });

test("it reports faulty SQL, cuts long results, and leaves no transaction open", async () => {
  expect(await run("selec 1")).toMatchObject({ status: 400, body: { message: 'syntax error at or near "selec"' } });
  expect((await run("-- nothing")).body.results).toEqual([{ summary: "Nothing to run.", columns: [], rows: [] }]);
  const [long] = (await run("select n, null as nothing from generate_series(1, 101) n")).body.results;
  expect(long).toMatchObject({ summary: "SELECT 101 (the first 100 are shown)", columns: ["n", "nothing"] });
  expect(long.rows.at(-1)).toEqual(["100", null]);
  expect((await run("begin; create table left_open ()")).status).toBe(200);
  expect((await run("create table left_open ()")).status).toBe(200);
});

test.each([
  [200, {}],
  [403, { origin: "https://other.example" }],
  [403, { origin: "http://localhost:1" }],
  [403, { origin: "null" }],
  [403, { "sec-fetch-site": "cross-site" }],
  [403, { host: "other.example", origin: "http://other.example" }],
  [403, { host: "localhost.other.example" }],
  [403, { "x-forwarded-for": "192.0.2.1" }],
])("it answers %i to %o", async (status, headers) => {
  const statusOf = (method: string, path: string, body?: string) =>
    new Promise((resolve) => {
      const options = { method, headers: { ...headers, "content-type": "application/json" } };
      request(stack.url + path, options, (response) => resolve(response.resume().statusCode)).end(body);
    });
  expect(await statusOf("GET", "/")).toBe(status);
  expect(await statusOf("GET", "/playground/token/42")).toBe(status);
  expect(await statusOf("POST", "/playground/sql", '{"sql": "select 1"}')).toBe(status);
});

test("it refuses other machines", async () => {
  const app = Fastify();
  await registerPlayground(app, { settings: {} } as never);
  const statusFrom = async (remoteAddress: string) => (await app.inject({ url: "/", remoteAddress })).statusCode;
  expect([await statusFrom("127.0.0.1"), await statusFrom("192.0.2.1")]).toEqual([200, 403]);
});

test("a production node does not have it", async () => {
  const node = await startNode(stack.db);
  for (const route of ["GET /", "GET /playground/token/42", "POST /playground/sql"]) {
    expect((await node.request(route)).status).toBe(404);
  }
});
