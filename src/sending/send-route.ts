import { isUtf8 } from "node:buffer";
import type { FastifyInstance } from "fastify";
import { Type } from "typebox";
import { FairSemaphore } from "../db/fair-semaphore.ts";
import { readBodiesWith } from "../http/body.ts";
import { ErrorBody, sendError } from "../http/errors.ts";
import { sendJsonText } from "../http/recipient-routes.ts";
import { type Runtime, requireDatabase } from "../runtime/runtime.ts";
import { codeOf, PgbellError } from "../shared/errors.ts";
import { tokenEnd, tokenStart } from "../shared/json-text.ts";

const MAX_ROWS = 10_000;
const MAX_MIB = 8;
const LARGE_BYTES = 256 * 1024;
const LARGE_AT_ONCE = 2;
const NOT_JSON = "22P02";
const SPLIT_HINT = "Split it into several requests, or use `pgbell send`.";

const Time = Type.Optional(Type.String({ format: "date-time" }));
const key = { minLength: 1, maxLength: 255 };

const Row = Type.Object(
  {
    id: Type.Optional(Type.String({ format: "uuid", description: "An id that exists changes nothing." })),
    notifiable_type: Type.Optional(Type.String({ ...key, default: "user" })),
    notifiable_id: Type.Union([Type.String(key), Type.Integer()]),
    type: Type.String(key),
    data: Type.Optional(Type.Unknown()),
    via: Type.Optional(Type.Array(Type.String(), { maxItems: 100 })),
    dedupe_key: Type.Optional(Type.String({ ...key, description: "A key that exists updates its row." })),
    batch_id: Type.Optional(Type.Integer()),
    deliver_at: Time,
    expires_at: Time,
  },
  { additionalProperties: true, description: "Any other column of the table may be given too." },
);

const StoredRow = Type.Object({ id: Type.String({ format: "uuid" }) }, { additionalProperties: true });

const schema = {
  summary: "Send one notification or many, all or nothing",
  security: [{ apiKey: [] }],
  body: Type.Union([Row, Type.Array(Row, { maxItems: MAX_ROWS })]),
  response: {
    201: Type.Union([StoredRow, Type.Array(StoredRow)], { description: "The rows as stored, in the order given." }),
    "4xx": ErrorBody,
    503: ErrorBody,
  },
};

function bodyInvalid(): PgbellError {
  return new PgbellError("body_invalid", "The body is not a JSON object or array.", {
    hint: 'Send a row such as {"notifiable_id": 42, "type": "invoice.paid"}, or an array of rows.',
  });
}

function hasTooManyRows(text: string): boolean {
  let depth = 0;
  let commas = 0;
  for (let at = 0; at < text.length && commas < MAX_ROWS; at = tokenStart(text, tokenEnd(text, at))) {
    const mark = text[at];
    if (mark === "[" || mark === "{") depth++;
    else if (mark === "]" || mark === "}") depth--;
    else if (mark === "," && depth === 1) commas++;
  }
  return commas >= MAX_ROWS;
}

/** The node never parses the body, which would round numbers and take many times its size in memory. Postgres checks it. */
function bodyText(body: unknown): string {
  const bytes = Buffer.isBuffer(body) ? body : Buffer.alloc(0);
  if (!isUtf8(bytes)) throw new PgbellError("body_invalid", "The body is not UTF-8.", { hint: "Send JSON in UTF-8." });
  const text = bytes.toString().trim();
  if (!/^[[{]/.test(text) || bytes.includes(0)) throw bodyInvalid();
  if (text.startsWith("{") || !hasTooManyRows(text)) return text;
  throw new PgbellError("too_many_rows", `The body has over ${MAX_ROWS} rows.`, { hint: SPLIT_HINT, status: 413 });
}

export async function registerSendRoute(app: FastifyInstance, runtime: Runtime): Promise<void> {
  const tooLarge = new PgbellError("body_too_large", `The body is over ${MAX_MIB} MiB.`, {
    hint: SPLIT_HINT,
    status: 413,
  });
  const largeBodies = new FairSemaphore(LARGE_AT_ONCE);

  /** The body enters the heap only in its turn, and the answer never. */
  async function store(body: unknown): Promise<Buffer> {
    let text: string | undefined;
    const [row] = await runtime.db
      .request("backend", (sql) => {
        text ??= bodyText(body);
        return sql`select pgbell.insert_json(${text}::text::json)`.raw();
      })
      .catch((error: unknown) => {
        // A row's own faults come under codes of pgbell's.
        throw codeOf(error) === NOT_JSON ? bodyInvalid() : error;
      });
    return (row as [Buffer])[0];
  }

  await app.register(async (scope) => {
    readBodiesWith(scope, (body) => body);
    scope.post(
      "/api/notifications",
      {
        schema,
        bodyLimit: MAX_MIB * 2 ** 20,
        validatorCompiler: () => () => true,
        errorHandler(error, request, reply) {
          sendError(codeOf(error) === "FST_ERR_CTP_BODY_TOO_LARGE" ? tooLarge : error, request, reply);
        },
        async onRequest(request) {
          runtime.auth.requireApiKey(request);
          requireDatabase(runtime);
        },
      },
      async (request, reply) => {
        const { body } = request;
        const isLarge = Buffer.isBuffer(body) && body.length > LARGE_BYTES;
        const stored = await (isLarge ? largeBodies.run("", LARGE_AT_ONCE, () => store(body)) : store(body));
        sendJsonText(reply.code(201), stored);
        return reply;
      },
    );
  });
}
