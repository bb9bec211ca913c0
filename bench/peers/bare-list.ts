// The route that an app would write by hand: one prepared statement behind bare Fastify, which gives a page and the
// unread count. It checks no token, bounds no row and gives no cursor. Postgres writes the JSON, so nothing is parsed.
import Fastify from "fastify";
import pg from "pg";

interface Query {
  user: string;
  /** Only this workspace's rows, without the types that the user has muted. */
  org?: string;
  /** The last row of the page before. */
  time?: string;
  id?: string;
}

const IN_INBOX = "notifiable_id = $1 and notifiable_type = 'user' and deliver_at is null and archived_at is null";
const IN_WORKSPACE = `${IN_INBOX} and org_id = $2 and type <> all (array(
  select p.type from pgbell.preferences p
  where p.notifiable_id = $1 and p.notifiable_type = 'user' and p.channel = 'inbox' and not p.enabled
))`;

function statement(condition: string, start = "true"): string {
  return `select json_build_object(
    'items', (
      select json_agg(n) from (
        select * from notifications where ${condition} and ${start}
        order by coalesce(surfaced_at, created_at) desc, id desc limit 20
      ) n
    ),
    'unread', (select count(*) from notifications where ${condition} and read_at is null)
  )::text as body`;
}

const WHOLE = statement(IN_INBOX);
const FIRST = statement(IN_WORKSPACE);
const LATER = statement(IN_WORKSPACE, "(coalesce(surfaced_at, created_at), id) < ($3, $4)");

function queryFor({ user, org, time, id }: Query): pg.QueryConfig {
  if (!org) return { name: "whole", text: WHOLE, values: [user] };
  if (!time) return { name: "first", text: FIRST, values: [user, org] };
  return { name: "later", text: LATER, values: [user, org, time, id] };
}

// Postgres would otherwise plan the later pages anew for each request.
const pool = new pg.Pool({
  connectionString: process.env.DATABASE_URL,
  options: "-c plan_cache_mode=force_generic_plan",
});
const app = Fastify();
app.get<{ Querystring: Query }>("/api/notifications", async (request, reply) => {
  const { rows } = await pool.query<{ body: string }>(queryFor(request.query));
  return reply.type("application/json").send(rows[0]?.body);
});
console.log(`listening at ${await app.listen({ host: "127.0.0.1", port: 0 })}`);
