export type Check =
  | "connection"
  | "version"
  | "standby"
  | "pooler"
  | "notify"
  | "schema"
  | "table_schema"
  | "triggers"
  | "privileges"
  | "exposure"
  | "row_security"
  | "log_size"
  | "dedupe_keys"
  | "tenant_column"
  | "recipients"
  | "soft_deletes"
  | "watches"
  | "pauses"
  | "templates"
  | "rule_channels"
  | "descriptors";

export interface Finding {
  check: Check;
  /** "fail": pgbell does not work, or leaks data. "warn": it works, but not as well as it could. */
  level: "ok" | "warn" | "fail";
  message: string;
  /** Null exactly when the level is "ok". */
  remedy: string | null;
}

export const ok = (check: Check, message: string): Finding => ({ check, level: "ok", message, remedy: null });

export function warn(check: Check, message: string, remedy: string): Finding {
  return { check, level: "warn", message, remedy };
}

export function fail(check: Check, message: string, remedy: string): Finding {
  return { check, level: "fail", message, remedy };
}

/** The first few of a list that may be long. */
export function nameSome(names: readonly string[]): string {
  return names.slice(0, 4).join(", ") + (names.length > 4 ? ` and ${names.length - 4} more` : "");
}
