import { betterAuth } from "better-auth";
import { drizzleAdapter } from "better-auth/adapters/drizzle";
import { nextCookies } from "better-auth/next-js";
import { headers } from "next/headers";
import { redirect } from "next/navigation";
import { db } from "./db";

export const auth = betterAuth({
  database: drizzleAdapter(db(), { provider: "pg" }),
  emailAndPassword: { enabled: true },
  plugins: [nextCookies()],
});

export async function requireUser() {
  const session = await auth.api.getSession({ headers: await headers() });
  return session?.user ?? redirect("/sign-in");
}
