import type { FastifyInstance } from "fastify";
import type { Database } from "../../db/database.ts";
import { readBodiesWith } from "../../http/body.ts";
import { FROM_ANY_ORIGIN } from "../../http/origins.ts";
import { dig, textOf } from "../../messages/json.ts";
import { humanize } from "../../messages/templates/wording.ts";
import type { Runtime } from "../../runtime/runtime.ts";
import type { Unfollowing, UnsubscribeLinks, Unsubscription } from "./links.ts";
import { type Page, sendPage } from "./pages.ts";

const MAX_BODY_BYTES = 16 * 1024;

interface Visit {
  token: string;
  /** A GET only asks, since mail scanners follow links. A POST acts, as RFC 8058 has mail providers do it. */
  acts: boolean;
  /** In all workspaces, and not only in the message's. */
  everywhere: boolean;
}

/** The link's types in words, apart by whether a rule has locked them since the message was sent. */
async function describe(
  db: Database,
  { recipient, types, channel, tenant }: Unsubscription,
): Promise<{ mutable: string; locked: string }> {
  if (types.includes("*"))
    return { mutable: `notifications by ${channel}, except those that everyone gets`, locked: "" };
  const rules = await db.sqlFor(recipient)<{ type: string; label: string | null; locked: boolean }[]>`
    select r.type, r.label, r.locked from unnest(${[...types]}::text[]) t, pgbell.rule_of(t, ${channel}, ${tenant ?? null}) r`;
  const list = (isLocked: boolean): string => {
    const names = rules
      .filter(({ locked }) => locked === isLocked)
      .map(({ type, label }) => `“${label ?? humanize(type)}”`);
    return names.length > 0 ? `${names.join(", ")} by ${channel}` : "";
  };
  return { mutable: list(false), locked: list(true) };
}

async function unsubscribe(db: Database, link: Unsubscription, { token, acts, everywhere }: Visit): Promise<Page> {
  const { recipient, channel, types, tenant = null } = link;
  const sql = db.sqlFor(recipient);
  const { mutable, locked } = await describe(db, link);
  const stays = locked && `Everyone gets ${locked}.`;
  if (!mutable) return { status: acts ? 409 : 200, heading: "This cannot be turned off", text: stays };
  const [brand] =
    tenant === null ? [] : await sql<{ name: string | null }[]>`select name from pgbell.tenants where id = ${tenant}`;
  const where = tenant === null ? "" : ` in ${everywhere ? "any workspace" : (brand?.name ?? "this workspace")}`;
  const text = `You will no longer get ${mutable}${where}. ${stays}`.trim();
  const wider =
    tenant === null || everywhere
      ? []
      : [{ label: "Unsubscribe in all workspaces", query: `token=${token}&workspaces=all` }];
  if (!acts) return { heading: "Unsubscribe?", text, buttons: [{ label: "Unsubscribe" }, ...wider] };
  await sql`select pgbell.mute_by_link(${recipient.type}, ${recipient.id}, ${channel}, ${[...types]}::text[], ${tenant}, ${everywhere})`;
  return { heading: "You are unsubscribed", text, buttons: wider };
}

async function unfollow(db: Database, { recipient, topic, label }: Unfollowing, { acts }: Visit): Promise<Page> {
  const text = `You will no longer hear of ${label}, unless it concerns you directly.`;
  if (!acts) return { heading: `Unfollow ${label}?`, text, buttons: [{ label: "Unfollow" }] };
  await db.sqlFor(recipient)`select pgbell.set_following(${recipient.type}, ${recipient.id}, ${topic}, false, '{}')`;
  return { heading: `You no longer follow ${label}`, text };
}

export async function registerUnsubscribe(
  app: FastifyInstance,
  { db }: Runtime,
  links: UnsubscribeLinks,
): Promise<void> {
  await app.register(async (scope) => {
    // The body, a form or multipart, says nothing that the link does not.
    readBodiesWith(scope, () => ({}), MAX_BODY_BYTES);
    scope.route({
      method: ["GET", "POST"],
      url: "/unsubscribe",
      config: FROM_ANY_ORIGIN,
      schema: { summary: "The signed link in a message: GET asks, and POST unsubscribes or unfollows" },
      async handler({ query, method }, reply) {
        const visit = {
          token: textOf(dig(query, "token")),
          acts: method === "POST",
          everywhere: dig(query, "workspaces") === "all",
        };
        const link = await links.read(visit.token);
        if (!link)
          return sendPage(reply, {
            status: 400,
            heading: "This link is not valid",
            text: "Copy the whole link from the message.",
          });
        return sendPage(reply, await ("topic" in link ? unfollow(db, link, visit) : unsubscribe(db, link, visit)));
      },
    });
  });
}
