import { PgbellProvider, useInbox, useOnNotification, useUnreadCount } from "pgbell/react";
import { createElement as h, StrictMode, useState } from "react";

function Badge() {
  return h("output", null, useUnreadCount());
}

function Inbox() {
  const [status, setStatus] = useState("unread");
  const [heard, setHeard] = useState([]);
  const { items, connection, markRead } = useInbox({ status });
  useOnNotification((row) => setHeard((titles) => [...titles, row.data.title]));
  return h(
    "div",
    null,
    h("p", { id: "connection" }, connection),
    h("p", { id: "heard" }, heard.join()),
    h("button", { type: "button", onClick: () => setStatus("read") }, "Show read"),
    items.map((row) => h("li", { key: row.id, onClick: () => markRead(row.id) }, row.data.title)),
  );
}

export function app({ url, tokenUrl }) {
  const token = async () => (await fetch(tokenUrl)).text();
  return h(StrictMode, null, h(PgbellProvider, { url, token }, h(Badge), h(Inbox)));
}
