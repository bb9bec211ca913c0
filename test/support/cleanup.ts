import { onTestFinished } from "vitest";

const atEndOfFile = [];

/** Runs `task` after the current test or, outside a test, after the file. Later ones run first. */
export function cleanUp(task) {
  try {
    onTestFinished(task);
  } catch {
    atEndOfFile.unshift(task);
  }
}

export async function cleanUpFile() {
  for (const task of atEndOfFile.splice(0)) await task();
}
