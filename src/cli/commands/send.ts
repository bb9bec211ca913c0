import { usageError } from "../command.ts";

export const help = "Usage: pgbell send";

export async function run(): Promise<void> {
  throw usageError("This command is not available yet.");
}
