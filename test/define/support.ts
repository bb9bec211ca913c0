import { createServer } from "node:http";
import { createHandler } from "../../src/server/handler.ts";
import { cleanUp } from "../support/cleanup.ts";
import { Mailbox } from "../support/mailbox.ts";
import { clientOf } from "../support/node.ts";
import { API_KEY, JWT_SECRET } from "../support/tokens.ts";

/** A handler on a server of its own. Its channels `mail` and `pager` put their messages into `sent`. */
export async function startBell(db, options = {}) {
  const sent = new Mailbox();
  const send = async (message) => {
    sent.push(message);
    return { status: "sent" };
  };
  const bell = await createHandler({
    ...{ databaseUrl: db.url, jwtSecret: JWT_SECRET, apiKey: API_KEY, logLevel: "silent" },
    ...{ appUrl: "https://app.example", publicUrl: "https://app.example/bell" },
    channels: ["mail", "pager"].map((name) => ({ name, send })),
    ...options,
  });
  const server = createServer(bell.request).on("upgrade", bell.upgrade);
  await new Promise((resolve) => server.listen(0, "127.0.0.1", resolve));
  cleanUp(async () => {
    await bell.close();
    server.close();
  });
  return { ...bell, ...clientOf(`http://127.0.0.1:${server.address().port}`), sent };
}

/** A promise that the test resolves. */
export function gate() {
  let open;
  const opened = new Promise((resolve) => {
    open = resolve;
  });
  return { opened, open };
}
