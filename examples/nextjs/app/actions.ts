"use server";

import { revalidatePath } from "next/cache";
import { redirect } from "next/navigation";
import { requireUser } from "@/lib/auth";
import { db } from "@/lib/db";
import { addComment, createIssue, membership } from "@/lib/issues";
import { member } from "@/lib/schema";

export async function join(form: FormData) {
  const workspace = String(form.get("workspace"));
  await db()
    .insert(member)
    .values({ workspace, userId: (await requireUser()).id })
    .onConflictDoNothing();
  redirect(`/?${new URLSearchParams({ in: workspace })}`);
}

/** The foreign key takes the workspace's notifications and unsent mail along. */
export async function leave(workspace: string) {
  await db()
    .delete(member)
    .where(membership(workspace, (await requireUser()).id));
  redirect("/");
}

export async function create(workspace: string, form: FormData) {
  await createIssue(await requireUser(), workspace, String(form.get("title")), String(form.get("assignee")));
  revalidatePath("/");
}

export async function reply(id: number, form: FormData) {
  await addComment(await requireUser(), id, String(form.get("text")));
  revalidatePath("/");
}
