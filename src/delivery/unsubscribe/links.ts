import { createHmac } from "node:crypto";
import { sameSecret } from "../../auth/secrets.ts";
import type { Database } from "../../db/database.ts";
import { MAX_TOPIC_BYTES, type Recipient } from "../../shared/recipient.ts";

/** A mail header's line may have 998 characters. */
const MAX_PAYLOAD_LENGTH = 700;

export interface Unsubscription {
  recipient: Recipient;
  channel: string;
  types: readonly string[];
  tenant?: string;
}

export interface Unfollowing {
  recipient: Recipient;
  topic: string;
  label: string;
}

/** What a link holds. Where the channel stands, a tenant's link has the channel and the tenant, and a thread's has null. */
type Parts = [type: string, id: string, channel: string | [channel: string, tenant: string] | null, ...rest: string[]];

const encode = (parts: Parts): string => Buffer.from(JSON.stringify(parts)).toString("base64url");

/** Signs and checks unsubscribe links. They do not expire, and can do nothing but turn off what they name. */
export class UnsubscribeLinks {
  readonly #db: Database;
  readonly #publicUrl: string | undefined;
  #secret: string | undefined;

  constructor(db: Database, publicUrl: string | undefined) {
    this.#db = db;
    this.#publicUrl = publicUrl;
  }

  async refresh(): Promise<void> {
    const [{ secret }] = await this.#db.sql<[{ secret: string }]>`select pgbell.unsubscribe_secret() as secret`;
    this.#secret = secret;
  }

  urlFor({ recipient, channel, types, tenant }: Unsubscription): string | undefined {
    if (!this.#publicUrl || types.length === 0) return undefined;
    const head: Parts = [recipient.type, recipient.id, tenant === undefined ? channel : [channel, tenant]];
    const exact = encode([...head, ...types]);
    return this.#urlWith(exact.length > MAX_PAYLOAD_LENGTH && types.length > 1 ? encode([...head, "*"]) : exact);
  }

  unfollowUrlFor({ recipient, topic, label }: Unfollowing): string | undefined {
    const isStorable = Buffer.byteLength(topic) <= MAX_TOPIC_BYTES && !topic.includes("\0");
    return this.#publicUrl && isStorable
      ? this.#urlWith(encode([recipient.type, recipient.id, null, topic, label]))
      : undefined;
  }

  async read(token: string): Promise<Unsubscription | Unfollowing | undefined> {
    if (this.#secret === undefined) await this.refresh();
    const [payload = ""] = token.split(".");
    if (!sameSecret(token, `${payload}.${this.#sign(payload)}`)) return undefined;
    const [type, id, where, ...rest]: Parts = JSON.parse(Buffer.from(payload, "base64url").toString());
    const recipient = { type, id };
    if (where === null) return { recipient, topic: rest[0] ?? "", label: rest[1] ?? "" };
    const [channel, tenant] = typeof where === "string" ? [where] : where;
    return { recipient, channel, tenant, types: rest };
  }

  #urlWith(payload: string): string {
    return `${this.#publicUrl}/unsubscribe?token=${payload}.${this.#sign(payload)}`;
  }

  #sign(payload: string): string {
    if (this.#secret === undefined) throw new Error("The key for unsubscribe links has not been read.");
    return createHmac("sha256", this.#secret).update(payload).digest("base64url");
  }
}
