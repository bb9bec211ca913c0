import { API_KEY } from "../support/tokens.ts";

export const HOOK_URL = "https://hooks.slack.com/services/T000/B000/a-very-secret-path";

export async function signIn(node, headers = {}) {
  const answer = await node.request("POST /console/api/session", { body: { key: API_KEY }, headers });
  return answer.headers.get("set-cookie").split(";")[0];
}

/** Calls the console's routes: `call("GET tail", { name: "x" })`. The fields are the query, or else the body. */
export function consoleOf(node, cookie) {
  return (route, fields = {}) => {
    const [method, path] = route.split(" ");
    const given = Object.entries(fields).filter(([, value]) => value !== undefined);
    return method === "GET"
      ? node.request(`GET /console/api/${path}?${new URLSearchParams(given)}`, { headers: { cookie } })
      : node.request(`${method} /console/api/${path}`, { headers: { cookie }, body: fields });
  };
}

/** Every item of a list, page by page. */
export async function allPages(call, route, query = {}) {
  const items = [];
  let after;
  do {
    const { body } = await call(route, { ...query, after });
    items.push(...body.items);
    after = body.next;
  } while (after !== null);
  return items;
}
