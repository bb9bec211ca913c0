import { desc, eq } from "drizzle-orm";
import Link from "next/link";
import { requireUser } from "@/lib/auth";
import { db } from "@/lib/db";
import { comment, issue, member, user } from "@/lib/schema";
import { create, join, leave, reply } from "./actions";
import { Follow, Inbox, Notifications } from "./inbox";

export default async function Page({ searchParams }: { searchParams: Promise<{ in?: string }> }) {
  const [me, wanted] = [await requireUser(), (await searchParams).in];
  const mine = await db().select().from(member).where(eq(member.userId, me.id)).orderBy(member.workspace);
  const current = (mine.find(({ workspace }) => workspace === wanted) ?? mine.at(0))?.workspace;
  return (
    <main>
      <form action={join}>
        {mine.map(({ workspace }) => (
          <Link key={workspace} href={{ query: { in: workspace } }} aria-current={workspace === current}>
            {workspace}
          </Link>
        ))}
        <input name="workspace" aria-label="Workspace" placeholder="Workspace, new or not" required maxLength={40} />
        <button type="submit">Join</button>
      </form>
      {current && <Issues me={me} workspace={current} />}
    </main>
  );
}

async function Issues({ me, workspace }: { me: { id: string; name: string }; workspace: string }) {
  const here = eq(issue.workspace, workspace);
  const people = await db()
    .select()
    .from(member)
    .innerJoin(user, eq(user.id, member.userId))
    .where(eq(member.workspace, workspace));
  const issues = await db()
    .select()
    .from(issue)
    .innerJoin(user, eq(user.id, issue.assigneeId))
    .where(here)
    .orderBy(desc(issue.id));
  const comments = await db()
    .select()
    .from(comment)
    .innerJoin(issue, eq(issue.id, comment.issueId))
    .where(here)
    .orderBy(comment.id);
  const commentsOn = (id: number) => comments.map((row) => row.comment).filter(({ issueId }) => issueId === id);
  return (
    <Notifications workspace={workspace}>
      <header>
        <h1>Issues of {workspace}</h1> {me.name} <Inbox />
        <form action={leave.bind(null, workspace)}>
          <button type="submit">Leave</button>
        </form>
      </header>
      <form action={create.bind(null, workspace)}>
        <input name="title" aria-label="Title" placeholder="Title" required maxLength={200} />
        <select name="assignee" aria-label="Assignee">
          {people.map(({ user: { id, name } }) => (
            <option key={id} value={id}>
              {name}
            </option>
          ))}
        </select>
        <button type="submit">Create issue</button>
      </form>
      {issues.map(({ issue: { id, title, done }, user: assignee }) => (
        <article key={id} id={`issue-${id}`}>
          <h2>
            #{id} {title} ({assignee.name}, {done ? "done" : "open"})
          </h2>
          {commentsOn(id).map((one) => (
            <p key={one.id}>
              {one.by}: {one.text}
            </p>
          ))}
          <form action={reply.bind(null, id)}>
            <input name="text" aria-label="Comment" placeholder="Comment" required maxLength={2000} />
            <button type="submit">Send</button>
            <Follow id={id} ownComments={commentsOn(id).filter(({ by }) => by === me.name).length} />
          </form>
        </article>
      ))}
    </Notifications>
  );
}
