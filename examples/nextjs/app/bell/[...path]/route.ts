import { bell } from "@/lib/bell";

const handle = async (request: Request) => (await bell()).fetch(request);

export { handle as DELETE, handle as GET, handle as POST, handle as PUT };
