import { and, eq } from "drizzle-orm";
import { db } from "./db";
import { notifications } from "./notifications";
import { comment, issue, member } from "./schema";

type Author = { id: string; name: string };

export const membership = (workspace: string | typeof issue.workspace, userId: string) =>
  and(eq(member.workspace, workspace), eq(member.userId, userId));

/** The issue and its notification are committed together, or not at all. */
export async function createIssue(author: Author, workspace: string, title: string, assigneeId: string) {
  return db().transaction(async (tx) => {
    for (const userId of [author.id, assigneeId])
      if (!(await tx.$count(member, membership(workspace, userId)))) throw new Error("Not a member of this workspace.");
    const [{ id }] = await tx.insert(issue).values({ workspace, title, assigneeId }).returning();
    await notifications.follow(tx, `issue:${id}`, [author.id, assigneeId]);
    await notifications.send(tx, "issue.assigned", {
      to: assigneeId,
      tenant: workspace,
      actor: author.id,
      data: { id, title, by: author.name, actor: { name: author.name } },
    });
    return id;
  });
}

/** Whoever comments follows the issue, unless they have unfollowed it. Each follower has one row for all its comments. */
export async function addComment(author: Author, id: number, text: string) {
  await db().transaction(async (tx) => {
    const [found] = await tx
      .select()
      .from(issue)
      .innerJoin(member, membership(issue.workspace, author.id))
      .where(eq(issue.id, id));
    if (!found) throw new Error("No such issue in your workspaces.");
    await tx.insert(comment).values({ issueId: id, by: author.name, text });
    await notifications.follow(tx, `issue:${id}`, author.id);
    await notifications.send(tx, "issue.commented", {
      topic: `issue:${id}`,
      thread: `#${id}`,
      tenant: found.issue.workspace,
      actor: author.id,
      dedupeKey: `comments:${id}`,
      group: true,
      data: { id, title: found.issue.title, text, actor: { id: author.id, name: author.name } },
    });
  });
}
