import { createHash } from "node:crypto";
import { maskAddress, redact, secretsOfAddress } from "../messages/mask.ts";
import type { Delivery, Pause, Route } from "./shapes.ts";

/** A custom channel may keep a secret under any name, so options are hidden unless they are known to be none. */
const HARMLESS_OPTIONS = ["locale", "action", "unsubscribe_label"];

export const HIDDEN = "[hidden]";

export function maskOptions(options: Route["options"]): Route["options"] {
  const isHarmless = (name: string, value: unknown): boolean =>
    typeof value === "boolean" || (typeof value === "string" && HARMLESS_OPTIONS.includes(name));
  return Object.fromEntries(
    Object.entries(options).map(([name, value]) => [name, isHarmless(name, value) ? value : HIDDEN]),
  );
}

/** The page names a masked address by its hash. */
export function maskRoute({
  notifiable_id,
  channel,
  tenant,
  address,
  options,
  disabled_at,
  disabled_reason,
}: Route): Route {
  const masked = maskAddress(address);
  return {
    notifiable_id,
    channel,
    tenant,
    address: masked,
    address_sha256: disabled_at && masked !== address ? createHash("sha256").update(address).digest("hex") : undefined,
    options: maskOptions(options),
    disabled_at,
    disabled_reason: disabled_reason && redact(disabled_reason, secretsOfAddress(address)),
  };
}

export function maskDelivery(delivery: Delivery): Delivery {
  const { address, detail, history, digests } = delivery;
  const secrets = address === null ? [] : secretsOfAddress(address);
  return {
    ...delivery,
    address: address && maskAddress(address),
    detail: detail && redact(detail, secrets),
    history: history.map((attempt) => ({ ...attempt, error: attempt.error && redact(attempt.error, secrets) })),
    digests: digests.map(maskDelivery),
  };
}

export function maskPause(pause: Pause): Pause {
  return { ...pause, address: pause.address && maskAddress(pause.address) };
}
