import type { LargeAnswers } from "../http/large-answers.ts";
import { identityOf, scopeOf, sendJsonText, type TypedApp } from "../http/recipient-routes.ts";
import type { Runtime } from "../runtime/runtime.ts";
import { PgbellError } from "../shared/errors.ts";
import { runCodeAction } from "./code-actions.ts";
import { ActionParams, ItemQuery, Notification } from "./schemas.ts";
import { sqlOptions } from "./selection.ts";
import { textAdder } from "./texts.ts";

function notOffered(): PgbellError {
  return new PgbellError("not_found", "This inbox has no notification that offers this action.", {
    hint: "Fetch the row again; its data.actions lists what it offers.",
    status: 404,
  });
}

/** Only a PB4xx error is meant for the user. Any other may tell of rows that they must not see, so it goes to the log. */
function toRefusal({ log }: Runtime, action: string, [sqlstate = "", cause = "", detail]: string[]): PgbellError {
  const isForUser = /^PB4\d\d$/.test(sqlstate);
  if (isForUser && detail === "action_taken") {
    return new PgbellError(detail, cause, { hint: "The row's data.action_taken says which.", status: 409 });
  }
  if (!isForUser) log.error({ sqlstate, cause, action }, "The hook pgbell.on_action failed");
  return new PgbellError("action_refused", isForUser ? cause : "The action could not be carried out.", {
    hint: isForUser ? "Nothing was changed." : "Nothing was changed. The node's log has the cause.",
    status: 409,
  });
}

export function declareActionRoute(app: TypedApp, runtime: Runtime, answers: LargeAnswers): void {
  app.post(
    "/api/notifications/:id/actions/:action",
    {
      schema: {
        summary: "Take one of the row's actions, once",
        params: ActionParams,
        querystring: ItemQuery,
        response: { 200: Notification },
      },
    },
    async (request, reply) => {
      const identity = identityOf(request);
      const { recipient, claims } = identity;
      const { id, action } = request.params;
      const options = sqlOptions(scopeOf(request));
      const addTexts = textAdder(runtime.texts, request);
      const ran = await runCodeAction(runtime, { identity, id, action, options });
      // Taking the same action again changes nothing, so a large answer may be read twice.
      const body = await answers.read(recipient, reply, async () => {
        if (ran) return addTexts(Buffer.from(ran));
        const [[item, ...error] = []] = await runtime.db.request(recipient, (sql) =>
          sql`select * from pgbell.answer_action(${recipient.type}, ${recipient.id}, ${id}, ${action},
            ${JSON.stringify(claims)}, ${options}::text::jsonb)`.raw(),
        );
        if (error[0]) throw toRefusal(runtime, action, error.map(String));
        if (!item) throw notOffered();
        return addTexts(item);
      });
      sendJsonText(reply, body);
      return reply;
    },
  );
}
