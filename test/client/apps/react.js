import {
  PgbellInbox,
  PgbellProvider,
  useInbox,
  useOnNotification,
  useSubscription,
  useUnreadCount,
  useUnreadCounts,
} from "pgbell/react";
import { createElement as h, StrictMode, useState } from "react";

function Badge() {
  const counts = useUnreadCounts([{ type: "test" }, { type: "other" }]);
  return h("p", null, h("output", null, useUnreadCount()), h("span", { id: "counts" }, counts?.join()));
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

function Follow() {
  const { following, follow, unfollow } = useSubscription("issue:1");
  return h("button", { type: "button", id: "follow", onClick: following ? unfollow : follow }, String(following));
}

function Starred({ title }) {
  const [stars, setStars] = useState(0);
  const unread = useUnreadCount();
  if (title === "broken") throw new Error("This row cannot be drawn.");
  return h("button", { type: "button", onClick: () => setStars(stars + 1) }, `${title}: ${stars} of ${unread}`);
}

function Bell() {
  const [clicked, setClicked] = useState("");
  const renderRow = ({ type, data }) => (type === "starred" ? h(Starred, data) : null);
  const onClick = (event) => setClicked(event.detail.notification.data.title);
  return h(
    "div",
    null,
    h(PgbellInbox, { className: "bell", noToasts: true, onClick, renderRow }),
    h("p", { id: "clicked" }, clicked),
  );
}

function App({ url, tokenUrl }) {
  const [org, setOrg] = useState(null);
  const token = async () => (await fetch(tokenUrl)).text();
  const switcher = h("button", { type: "button", onClick: () => setOrg(7) }, "Switch workspace");
  return h(PgbellProvider, { url, token, scope: { org_id: org } }, h(Badge), h(Inbox), h(Bell), h(Follow), switcher);
}

export function app(options) {
  return h(StrictMode, null, h(App, options));
}
