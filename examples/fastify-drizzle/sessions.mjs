// Stands for the app's own sign-in, such as @fastify/session. Here a name is enough.
import { randomUUID } from "node:crypto";

const users = new Map();

export function signIn(reply, name) {
  const session = randomUUID();
  users.set(session, name);
  return reply.header("set-cookie", `session=${session}; Path=/; HttpOnly; SameSite=Lax`);
}

export function userOf(request) {
  return users.get(/(?:^|; )session=([^;]+)/.exec(request.headers.cookie ?? "")?.[1]);
}
