import { duration, secret } from "./readers.ts";
import { setting } from "./setting.ts";

export const OPERATIONS_SETTINGS = {
  metricsToken: setting("PGBELL_METRICS_TOKEN", secret(16), "Opens `/metrics` alone. At least 16 characters."),
  pruneReadAfterSeconds: setting(
    "PGBELL_PRUNE_READ_AFTER",
    duration,
    "Deletes notifications that long after they were read.",
  ),
};
