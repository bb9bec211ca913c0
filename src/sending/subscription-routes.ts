import type { FastifyRequest } from "fastify";
import { Type } from "typebox";
import type { Database } from "../db/database.ts";
import { identityOf, type TypedApp } from "../http/recipient-routes.ts";
import { dig, textOf } from "../messages/json.ts";
import { PgbellError } from "../shared/errors.ts";
import { MAX_TOPIC_BYTES } from "../shared/recipient.ts";

const Subscription = Type.Object({ topic: Type.String(), following: Type.Boolean() });
const ROUTES = [
  ["GET", undefined, "Whether the caller follows a topic"],
  ["PUT", true, "Follow a topic"],
  ["DELETE", false, "Unfollow a topic"],
] as const;

function topicOf({ params }: FastifyRequest): string {
  const topic = textOf(dig(params, "topic") ?? dig(params, "*"));
  if (topic !== "" && Buffer.byteLength(topic) <= MAX_TOPIC_BYTES && !topic.includes("\0")) return topic;
  throw new PgbellError("topic_invalid", "The topic is not a text of 1 to 2,000 bytes.", {
    hint: "Name a topic of pgbell.subscriptions.",
  });
}

export function declareSubscriptionRoutes(app: TypedApp, db: Database): void {
  for (const [method, change, summary] of ROUTES) {
    const handler = async (request: FastifyRequest): Promise<Type.Static<typeof Subscription>> => {
      const { recipient, claims } = identityOf(request);
      const { type, id } = recipient;
      const topic = topicOf(request);
      const sql = db.sqlFor(recipient);
      if (change === undefined) {
        const found = await sql`select from pgbell.subscriptions
          where topic = ${topic} and notifiable_id in (${id}, pgbell.to_id(${id})::text) and notifiable_type = ${type} and not muted`;
        return { topic, following: found.length > 0 };
      }
      await sql`select pgbell.set_following(${type}, ${id}, ${topic}, ${change}, ${JSON.stringify(claims)}::text::jsonb)`;
      return { topic, following: change };
    };
    app.route({
      method,
      url: "/api/subscriptions/:topic",
      schema: { summary, response: { 200: Subscription } },
      handler,
    });
    // Fastify's parameters end at a slash, and by default after 100 characters.
    app.route({ method, url: "/api/subscriptions/*", schema: { hide: true }, handler });
  }
}
