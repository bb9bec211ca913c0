import type { Database } from "../db/database.ts";
import { FairSemaphore } from "../db/fair-semaphore.ts";
import { decodeCursor } from "../feed/cursor.ts";
import { PgbellError } from "../shared/errors.ts";
import { recipientKey } from "../shared/recipient.ts";
import { type Selection, sqlOptions } from "./selection.ts";

type Mark = "read" | "seen" | "archived";

/** The cursor as `options` for the SQL functions. */
function positionOptions(text: string | null | undefined, scopeHash: string): string {
  if (text === undefined || text === null) return "{}";
  const cursor = decodeCursor(text);
  if (cursor?.scopeHash !== scopeHash) {
    throw new PgbellError(
      "cursor_unusable",
      cursor ? "The cursor is from another scope." : "The cursor cannot be read.",
      {
        hint: "Fetch the list again, and send its cursor.",
        status: 409,
      },
    );
  }
  const { epoch, seen, progress } = cursor;
  const { target = seen, seq = 0, index = 0 } = progress ?? {};
  return JSON.stringify({ position: { epoch, seen: seen.toString(), target: target.toString(), seq, index } });
}

/** Marks whole inboxes in short transactions, so that none runs out of time or holds many locks. */
export class InboxMarker {
  readonly #db: Database;
  /** A recipient's calls run one at a time, since a second would list and lock the same rows. */
  readonly #turns = new FairSemaphore(Number.POSITIVE_INFINITY);

  constructor(db: Database) {
    this.#db = db;
  }

  async markAll(
    { recipient, scope, status, type: rowType, where, filter }: Selection,
    mark: Mark,
    cursor: string | null | undefined,
  ): Promise<void> {
    const { type, id } = recipient;
    const options = sqlOptions(scope, { status, type: rowType, filters: [where, filter ?? {}] });
    let progress: string | undefined = positionOptions(cursor, scope?.hash ?? "");
    await this.#turns.run(recipientKey(type, id), 1, async () => {
      while (progress !== undefined) {
        const from = progress;
        // The ids of the later steps are kept as bytes, outside the heap.
        const steps: (Buffer | null)[][] = await this.#db.request(recipient, (sql) =>
          sql`select * from pgbell.plan_marking(${type}, ${id}, ${mark}, ${options}::text::jsonb, ${from}::text::jsonb)`.raw(),
        );
        for (const [ids, surfaced] of steps) {
          await this.#db.sqlFor(recipient)`
            select pgbell.mark_listed(${type}, ${id}, ${mark}, ${options}::text::jsonb, ${String(ids)}::text::uuid[], ${String(surfaced)}::text::timestamptz[])`;
        }
        progress = steps.at(-1)?.[2]?.toString();
      }
    });
  }
}
