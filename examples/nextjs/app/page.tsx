import { desc, eq } from "drizzle-orm";
import { revalidatePath } from "next/cache";
import { requireUser } from "@/lib/auth";
import { db } from "@/lib/db";
import { createIssue } from "@/lib/issues";
import { issue, user } from "@/lib/schema";
import { Inbox } from "./inbox";

async function create(form: FormData) {
  "use server";
  await createIssue(await requireUser(), String(form.get("title")), String(form.get("assignee")));
  revalidatePath("/");
}

export default async function Issues() {
  const me = await requireUser();
  const people = await db().select().from(user);
  const issues = await db().select().from(issue).innerJoin(user, eq(user.id, issue.assigneeId)).orderBy(desc(issue.id));
  return (
    <main>
      <header>
        <h1>Issues</h1> {me.name} <Inbox />
      </header>
      <form action={create}>
        <input name="title" aria-label="Title" placeholder="Title" required maxLength={200} />
        <select name="assignee" aria-label="Assignee">
          {people.map(({ id, name }) => (
            <option key={id} value={id}>
              {name}
            </option>
          ))}
        </select>
        <button type="submit">Create issue</button>
      </form>
      <ul>
        {issues.map((row) => (
          <li key={row.issue.id} id={`issue-${row.issue.id}`}>
            {row.issue.title} ({row.user.name}, {row.issue.done ? "done" : "open"})
          </li>
        ))}
      </ul>
    </main>
  );
}
