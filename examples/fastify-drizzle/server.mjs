import { readFileSync } from "node:fs";
import { drizzle } from "drizzle-orm/postgres-js";
import Fastify from "fastify";
import pgbell from "pgbell";
import { notifications } from "pgbell/schema";
import { databaseUrl } from "../dev.mjs";
import { tasks } from "./schema.mjs";
import { signIn, userOf } from "./sessions.mjs";

const db = drizzle(databaseUrl);
const app = Fastify();
const page = readFileSync(new URL("index.html", import.meta.url));

// 1. Mount pgbell, and let it ask the app's sessions who is calling. No tokens are needed.
await app.register(pgbell, {
  prefix: "/bell",
  databaseUrl,
  identify(request) {
    const user = userOf(request);
    return user ? { notifiableId: user } : null;
  },
});

app.get("/", (request, reply) =>
  signIn(reply, request.query.user ?? "ada")
    .type("text/html")
    .send(page),
);

const text = { type: "string", minLength: 1, maxLength: 200 };
const body = { type: "object", required: ["title", "assignee"], properties: { title: text, assignee: text } };

app.post("/tasks", { schema: { body } }, async (request, reply) => {
  const user = userOf(request);
  if (!user) return reply.code(401).send({ message: "Reload the page to sign in." });
  const { title, assignee } = request.body;

  return db.transaction(async (tx) => {
    const [task] = await tx.insert(tasks).values({ title, assignee }).returning();
    // 2. Notify with an insert. It commits or rolls back with the task.
    await tx.insert(notifications).values({
      notifiableId: assignee,
      type: "task.assigned",
      data: { title: `${user} gave you a task`, body: title, taskId: task.id },
    });
    return task;
  });
});

// 3. If you like, follow every inbox from the server, whoever wrote to it.
app.pgbell.subscribe((change) => {
  if (change.event === "notification.created") console.log(`Notified ${change.recipient.id}`);
});

console.log(`Open ${await app.listen({ host: "127.0.0.1", port: Number(process.env.PORT ?? 3003) })}`);
