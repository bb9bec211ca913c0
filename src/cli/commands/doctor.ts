import { usageError } from "../command.ts";

export const help = "Usage: pgbell doctor";

export async function run(): Promise<void> {
  throw usageError("This command is not available yet.");
}
