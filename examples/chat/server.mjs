// Serves the page and signs tokens. The chat itself runs between the browsers and pgbell.
import { readFileSync } from "node:fs";
import { createRequire } from "node:module";
import jwt from "@fastify/jwt";
import Fastify from "fastify";
import { fail, jwtSecret, nodeUrl } from "../dev.mjs";

const { resolve } = createRequire(import.meta.url);
const PUSHER_JS = "pusher-js/dist/web/pusher.min.js";
try {
  resolve(PUSHER_JS);
} catch {
  fail("This example needs pusher-js. Run `npm install pusher-js`.");
}

const app = Fastify().register(jwt, { secret: jwtSecret });
const serve = (type, path) => (_request, reply) => reply.type(type).send(readFileSync(resolve(path)));

app.get("/", serve("text/html", "./index.html"));
app.get("/chat.js", serve("text/javascript", "./chat.js"));
app.get("/pusher.js", serve("text/javascript", PUSHER_JS));

// Your app takes the user from its session. Here a name is enough, and without one you are a guest.
app.get("/session", async ({ query: { name } }) => ({
  nodeUrl,
  token: name ? app.jwt.sign({ sub: name, name }, { expiresIn: "12h" }) : undefined,
}));

console.log(`Open ${await app.listen({ host: "127.0.0.1", port: Number(process.env.PORT ?? 3002) })}`);
