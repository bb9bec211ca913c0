import { Type } from "typebox";
import type { TypedApp } from "../../http/recipient-routes.ts";
import type { Runtime } from "../../runtime/runtime.ts";
import { PgbellError } from "../../shared/errors.ts";
import { declareAction, NoFields } from "../actions.ts";
import type { Batch, Funnel, OutcomeCount } from "../shapes.ts";
import { sqlText } from "../sql-text.ts";
import { Name } from "./inputs.ts";
import { After, type Keyed, pageOf, ROWS_TO_READ } from "./paging.ts";

const HIGHEST_ID = String(2n ** 63n - 1n);

function batchUnknown(): PgbellError {
  return new PgbellError("batch_unknown", "There is no such batch.", {
    hint: "It may have been retracted. Reload the list.",
    status: 404,
  });
}

export function declareBatchRoutes(app: TypedApp, runtime: Runtime): void {
  const { db } = runtime;
  // A funnel is counted from the batch's rows, which can take long. So the list has no funnels, and the page asks for each.
  const querystring = Type.Object({ after: After });
  app.get("/batches", { schema: { querystring } }, async ({ query: { after = HIGHEST_ID } }) =>
    pageOf(
      await db.sqlFor("console")<Keyed<Batch>[]>`
        select b.id::text as key, b.id::text, pgbell.printable(left(b.name, 255)) as name, b.created_at from pgbell.batches b
        where b.id < ${after}::text::bigint order by b.id desc limit ${ROWS_TO_READ}`,
    ),
  );

  const schema = { params: Type.Object({ id: Name }) };
  app.get("/batches/:id", { schema }, async ({ params }): Promise<Funnel> => {
    const [funnel] = await db.sqlFor("console")<Funnel[]>`
      select * from pgbell.console_funnel(${params.id}::text::bigint)`;
    if (!funnel) throw batchUnknown();
    return funnel;
  });

  app.get("/batches/:id/outcomes", { schema }, async ({ params }) => {
    const rows = await db.sqlFor("console")<{ item: OutcomeCount }[]>`
      select pgbell.console_batch_outcomes(${params.id}::text::bigint) as item`;
    return rows.map(({ item }) => item);
  });

  declareAction(app, runtime, {
    route: "DELETE /batches/:id",
    body: NoFields,
    statement: (_, id) => sqlText`delete from pgbell.batches where id = ${id} returning id`,
    answer(deleted) {
      if (deleted.length === 0) throw batchUnknown();
      return undefined;
    },
    isLong: true,
    logged: ["Retracted a batch"],
  });
}
