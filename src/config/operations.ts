import { type Env, readDuration } from "./env.ts";
import { readSecret } from "./tokens.ts";

interface OperationsSettings {
  metricsToken: string | undefined;
  /** Unset means that read notifications are kept. */
  pruneReadAfterSeconds: number | undefined;
}

export function readOperationsSettings(env: Env): OperationsSettings {
  return {
    metricsToken: readSecret(env, "PGBELL_METRICS_TOKEN", 16),
    pruneReadAfterSeconds: readDuration(env, "PGBELL_PRUNE_READ_AFTER"),
  };
}
