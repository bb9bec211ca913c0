import { APIError } from "better-auth/api";
import { redirect } from "next/navigation";
import { auth } from "@/lib/auth";

async function enter(form: FormData) {
  "use server";
  const [name, email, password] = ["name", "email", "password"].map((field) => String(form.get(field)));
  try {
    if (name) await auth.api.signUpEmail({ body: { name, email, password } });
    else await auth.api.signInEmail({ body: { email, password } });
  } catch (error) {
    if (!(error instanceof APIError)) throw error;
    redirect("/sign-in?refused");
  }
  redirect("/");
}

export default async function SignIn({ searchParams }: { searchParams: Promise<object> }) {
  return (
    <main>
      <h1>Sign in</h1>
      {"refused" in (await searchParams) && <p role="alert">The password is wrong, or the address is taken.</p>}
      <form action={enter}>
        <input name="name" aria-label="Name" placeholder="Name, if you are new" />
        <input name="email" aria-label="Email" placeholder="Email" type="email" required />
        <input name="password" aria-label="Password" placeholder="Password" type="password" minLength={8} required />
        <button type="submit">Continue</button>
      </form>
    </main>
  );
}
