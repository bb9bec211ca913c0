import { db } from "./db";
import { notifications } from "./notifications";
import { issue } from "./schema";

/** The issue and its notification are committed together, or not at all. */
export async function createIssue(author: { id: string; name: string }, title: string, assigneeId: string) {
  await db().transaction(async (tx) => {
    const [{ id }] = await tx.insert(issue).values({ title, assigneeId }).returning();
    await notifications.send(tx, "issue.assigned", {
      to: assigneeId,
      actor: author.id,
      data: { id, title, by: author.name, actor: { name: author.name } },
    });
  });
}
