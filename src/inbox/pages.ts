import type { Database } from "../db/database.ts";
import { encodeCursor } from "../feed/cursor.ts";
import { Snapshot } from "../feed/snapshot.ts";
import { type Recipient, recipientKey } from "../shared/recipient.ts";
import { decodeNext, encodeNext } from "./paging.ts";
import type { Selection } from "./selection.ts";
import { type PageRequest, type PageResult, SharedPages } from "./shared-pages.ts";

const OPENING = '{"items":[';
/** In a scope's JSON. Scopes that differ only in such values, as the walls of two workspaces do, compile to the same SQL. */
const SINGLE_VALUE = /\["[^"]*"\]/g;

interface Paging {
  limit: number;
  after?: string | undefined;
}

function toPageRequest({ recipient, scope, status, type, where, filter }: Selection, paging: Paging): PageRequest {
  const request = JSON.stringify([recipient.type, recipient.id, paging.limit, ...decodeNext(paging.after)]);
  const selection = JSON.stringify({
    status: status ?? undefined,
    type: type ?? undefined,
    where: Object.keys(where).length > 0 ? where : undefined,
    filters: filter,
  });
  return {
    recipientKey: recipientKey(recipient.type, recipient.id),
    selection,
    request: scope ? `${request.slice(0, -1)},${scope.text}]` : request,
    shape: scope?.hash ? selection + scope.text.replace(SINGLE_VALUE, "") : selection,
  };
}

/**
 * Makes the bodies of lists. A page that may be large stays bytes, outside the heap. Shared pages are small, and are
 * text: thousands of buffers a second would keep the garbage collector marking the whole heap.
 */
export class PageReader {
  readonly #db: Database;
  readonly #shared: SharedPages;

  constructor(db: Database) {
    this.#db = db;
    this.#shared = new SharedPages(db);
  }

  async read(selection: Selection, paging: Paging): Promise<Buffer | string> {
    const { recipient, scope } = selection;
    const asked = toPageRequest(selection, paging);
    const page = (await this.#shared.read(asked)) ?? (await this.#readAlone(recipient, asked));
    const [items, pageEnd, unread, epoch, snapshot] = page;
    const next = pageEnd ? encodeNext(String(pageEnd)) : null;
    // Between a crash and the next epoch there is none; such a cursor gets `reset`.
    const cursor = encodeCursor(String(epoch ?? 0), { seen: Snapshot.parse(String(snapshot)) }, scope?.hash);
    const rest = `],"next":${JSON.stringify(next)},"unread":${unread},"cursor":"${cursor}"}`;
    if (typeof items === "string") return OPENING + items + rest;
    return Buffer.concat([Buffer.from(OPENING), items, Buffer.from(rest)]);
  }

  async #readAlone(recipient: Recipient, { request, selection }: PageRequest): Promise<PageResult<Buffer>> {
    const [page] = await this.#db.request(recipient, (sql) =>
      sql`select * from pgbell.inbox_pages(${`[${request}]`}::text::jsonb, ${selection}::text::jsonb, false)`.raw(),
    );
    return page as PageResult<Buffer>;
  }
}
