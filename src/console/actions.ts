import type { HTTPMethods } from "fastify";
import { type Static, type TObject, Type } from "typebox";
import { type Sql, withClient } from "../db/connect.ts";
import type { TypedApp } from "../http/recipient-routes.ts";
import type { Runtime } from "../runtime/runtime.ts";
import { Name } from "./routes/inputs.ts";
import type { SqlText } from "./sql-text.ts";

interface Action<Body extends TObject, Row> {
  /** Such as "DELETE /batches/:id". */
  route: string;
  body: Body;
  bodyLimit?: number;
  /** The one statement that does it all. `id` is the path's. */
  statement(body: Static<Body>, id: string): SqlText | Promise<SqlText>;
  /** Without one, or with undefined, the route answers 204. */
  answer?(rows: Row[]): object | undefined;
  /** It may take longer than the pool's timeout allows, and so gets a connection of its own. */
  isLong?: boolean;
  /** For the log, such as "Retried a delivery", with the fields of the body that are no secret. */
  logged: [message: string, ...fields: (keyof Static<Body>)[]];
}

export const NoFields = Type.Object({});

/** Declares a route that does something, and the same under /sql, which only answers the statement that it would run. */
export function declareAction<Body extends TObject, Row extends object>(
  app: TypedApp,
  { db, stopping }: Runtime,
  action: Action<Body, Row>,
): void {
  const [method, url] = action.route.split(" ") as [HTTPMethods, string];
  const [message, ...fields] = action.logged;
  const schema = { body: action.body, params: Type.Object({ id: Type.Optional(Name) }) };
  for (const onlyShows of [false, true]) {
    app.route({
      method,
      url: onlyShows ? `/sql${url}` : url,
      schema,
      bodyLimit: action.bodyLimit,
      async handler(request, reply) {
        const [body, { id }] = [request.body as Static<Body>, request.params];
        const text = `${(await action.statement(body, id ?? "")).text};`;
        if (onlyShows) return { sql: text };
        const run = (sql: Sql): Promise<Row[]> => sql.unsafe<Row[]>(text);
        const rows = await (action.isLong ? withClient(db.settings.url, run, stopping) : db.request("console", run));
        const answer = action.answer?.(rows);
        const details = Object.fromEntries(fields.map((name) => [name, body[name]]));
        request.log.info({ id, ...details }, `${message} from the console`);
        return answer ?? reply.code(204).send();
      },
    });
  }
}
