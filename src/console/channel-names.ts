import type { Database } from "../db/database.ts";
import { PgbellError } from "../shared/errors.ts";
import { BUILT_IN_CHANNELS } from "../side-channels/built-in.ts";
import { whyChannelIsOff } from "../side-channels/index.ts";

/** Refuses a side channel that no node has ever offered, with the reason that its dead letters would have. */
export async function checkChannelsAreOn(db: Database, names: readonly string[] = []): Promise<void> {
  const wanted = names.filter((name) => name !== "inbox");
  if (wanted.length === 0) return;
  const rows = await db.sqlFor("console")<
    { channel: string }[]
  >`select channel from pgbell.delivery_channels order by 1`;
  const on = rows.map(({ channel }) => channel);
  const off = wanted.find((name) => !on.includes(name));
  if (off === undefined) return;
  const hint = on.length > 0 ? `These are on: ${on.join(", ")}.` : "No side channel is on.";
  throw new PgbellError("channel_off", whyChannelIsOff(off), { hint });
}

/** A rule or template may be written before its built-in channel is set up. */
export function checkChannelsExist(db: Database, names: readonly (string | undefined)[]): Promise<void> {
  const known = ["*", ...BUILT_IN_CHANNELS.map(({ name }) => name)];
  return checkChannelsAreOn(
    db,
    names.flatMap((name) => (name === undefined || known.includes(name) ? [] : name)),
  );
}
