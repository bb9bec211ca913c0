import { execFile } from "node:child_process";
import { promisify } from "node:util";
import { type Finding, ok, warn } from "./finding.ts";

/** For the database, outbound requests and files. */
const SPARE_DESCRIPTORS = 200;

export async function checkDescriptors(maxSockets: number): Promise<Finding> {
  // Node raises its own limit as far as it may, and a child inherits that.
  const { stdout } = await promisify(execFile)("/bin/sh", ["-c", "ulimit -n"]).catch(() => ({ stdout: "" }));
  const limit = Number.parseInt(stdout, 10);
  if (Number.isNaN(limit)) return ok("descriptors", "This system states no limit on open files.");
  const needed = maxSockets + SPARE_DESCRIPTORS;
  if (limit >= needed) return ok("descriptors", `${limit} open files are allowed, enough for ${maxSockets} sockets.`);
  return warn(
    "descriptors",
    `Only ${limit} open files are allowed, too few for ${maxSockets} sockets.`,
    `Raise the limit to ${needed} (ulimit -n, LimitNOFILE in systemd, ulimits in compose), or lower PGBELL_MAX_SOCKETS.`,
  );
}
