import {
  createPgbell,
  useInbox,
  useOnNotification,
  useSubscription,
  useUnreadCount,
  useUnreadCounts,
} from "pgbell/vue";
import { createSSRApp, h, reactive, ref } from "vue";

const Badge = {
  setup() {
    const count = useUnreadCount();
    const counts = useUnreadCounts([{ type: "test" }, { type: "other" }]);
    return () => [h("output", count.value), h("p", { id: "counts" }, counts.value?.join())];
  },
};

const Inbox = {
  setup() {
    const filter = reactive({ status: "unread" });
    const heard = ref([]);
    const { items, connection, markRead } = useInbox(filter);
    useOnNotification((row) => heard.value.push(row.data.title));
    return () =>
      h("div", [
        h("p", { id: "connection" }, connection.value),
        h("p", { id: "heard" }, heard.value.join()),
        h("button", { type: "button", onClick: () => Object.assign(filter, { status: "read" }) }, "Show read"),
        items.value.map((row) => h("li", { key: row.id, onClick: () => markRead(row.id) }, row.data.title)),
      ]);
  },
};

const Follow = {
  setup() {
    const { following, follow, unfollow } = useSubscription(() => "issue:1");
    return () =>
      h(
        "button",
        { type: "button", id: "follow", onClick: following.value ? unfollow : follow },
        String(following.value),
      );
  },
};

export function app(options) {
  const scope = reactive({ org_id: null });
  const switcher = () =>
    h("button", { type: "button", onClick: () => Object.assign(scope, { org_id: 7 }) }, "Switch workspace");
  return createSSRApp(() => [h(Badge), h(Inbox), h(Follow), switcher()]).use(createPgbell({ ...options, scope }));
}
