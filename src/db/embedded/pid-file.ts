import { readFileSync } from "node:fs";
import { join } from "node:path";

/** What postmaster.pid says of the Postgres that wrote it, which may have been killed since. */
interface PidFile {
  pid: number;
  startedAt: string | undefined;
  isReady: boolean;
}

export function readPidFile(data: string): PidFile | undefined {
  try {
    const lines = readFileSync(join(data, "postmaster.pid"), "utf8").split("\n");
    const pid = Number(lines[0]);
    return pid > 0 ? { pid, startedAt: lines[2], isReady: lines[7]?.trim() === "ready" } : undefined;
  } catch {
    return undefined;
  }
}

export function isRunning(data: string): boolean {
  const file = readPidFile(data);
  try {
    return file !== undefined && process.kill(file.pid, 0);
  } catch {
    return false;
  }
}

/** Whether a Postgres other than `previous` takes connections. A restarted container gives it the same process id. */
export function isSuccessorReady(data: string, previous: PidFile | undefined): boolean {
  const file = readPidFile(data);
  return file?.isReady === true && (file.pid !== previous?.pid || file.startedAt !== previous.startedAt);
}
