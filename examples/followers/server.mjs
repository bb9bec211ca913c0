// Shows a follower's bell, and the posts that its rows link to. It knows nothing of notifications.
import { readFileSync } from "node:fs";
import jwt from "@fastify/jwt";
import Fastify from "fastify";
import postgres from "postgres";
import { databaseUrl, jwtSecret, nodeUrl } from "../dev.mjs";

const sql = postgres(databaseUrl);
const app = Fastify().register(jwt, { secret: jwtSecret });
const page = readFileSync(new URL("index.html", import.meta.url), "utf8").replace("PGBELL_URL", nodeUrl);

app.get("/", (_request, reply) => reply.type("text/html").send(page));

// Your app takes the user from its session.
app.get("/token/:user", async (request) => app.jwt.sign({ sub: request.params.user }, { expiresIn: "1h" }));

app.get("/posts/:id(^\\d{1,18}$)", async (request, reply) => {
  const [post] = await sql`select title, author_id from posts where id = ${request.params.id}`;
  return post ? `${post.title}\n\nBy author ${post.author_id}` : reply.code(404).send("This post has been deleted.");
});

console.log(`Open ${await app.listen({ host: "127.0.0.1", port: Number(process.env.PORT ?? 3001) })}`);
