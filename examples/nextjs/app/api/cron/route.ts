import { bell } from "@/lib/bell";

export const maxDuration = 60;

export async function GET(request: Request) {
  const secret = process.env.CRON_SECRET;
  if (!secret || request.headers.get("authorization") !== `Bearer ${secret}`)
    return new Response(null, { status: 401 });
  return Response.json(await (await bell()).drain({ seconds: 50 }));
}
