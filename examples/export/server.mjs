import { randomUUID } from "node:crypto";
import { createReadStream, existsSync, readFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import jwt from "@fastify/jwt";
import Fastify from "fastify";
import postgres from "postgres";
import { databaseUrl, jwtSecret, nodeUrl } from "../dev.mjs";
import { exportOrders } from "./export.mjs";

// Your app takes this from its session.
const userId = "42";

const sql = postgres(databaseUrl);
const app = Fastify().register(jwt, { secret: jwtSecret });
const page = readFileSync(new URL("index.html", import.meta.url), "utf8").replace("PGBELL_URL", nodeUrl);
const fileOf = (id) => join(tmpdir(), `orders-${userId}-${id}.csv`);

app.get("/", (_request, reply) => reply.type("text/html").send(page));

app.get("/token", async () => app.jwt.sign({ sub: userId }, { expiresIn: "1h" }));

app.post("/exports", async (_request, reply) => {
  // Without the database the job could not even report its failure, so the request fails instead.
  await sql`select`;
  const id = randomUUID();
  // Not awaited: the request ends at once, and the bell tells the rest.
  exportOrders(sql, { userId, file: fileOf(id), url: `/exports/${id}` }).catch(console.error);
  return reply.code(202).send();
});

app.get("/exports/:id(^[0-9a-f-]{36}$)", (request, reply) => {
  const file = fileOf(request.params.id);
  if (!existsSync(file)) return reply.callNotFound();
  reply.type("text/csv").header("content-disposition", 'attachment; filename="orders.csv"');
  reply.send(createReadStream(file));
});

console.log(`Open ${await app.listen({ host: "127.0.0.1", port: Number(process.env.PORT ?? 3001) })}`);
