import type { Recipient } from "../../../shared/recipient.ts";
import type { Route } from "../../shapes.ts";
import type { Action } from "../actions.ts";
import { counted } from "../format.ts";

const fieldsOf = ({ type, id }: Recipient): object => ({ notifiable_type: type, notifiable_id: id });

export function enableRoute({ type }: Recipient, route: Route): Action<{ enabled: number }> {
  const { notifiable_id, channel, address, address_sha256 } = route;
  return {
    method: "POST",
    path: "routes/enable",
    body: { notifiable_type: type, notifiable_id, channel, address, address_sha256 },
    describe: ({ enabled }) =>
      enabled > 0 ? `Enabled ${address}. Retry the deliveries that it has missed.` : "That address is gone.",
  };
}

export function exportRecipient(recipient: Recipient): Action<{ json: string }> {
  return {
    method: "POST",
    path: "recipient/export",
    body: fieldsOf(recipient),
    describe({ json }) {
      const download = `${`${recipient.type}-${recipient.id}`.replace(/[^\w@-]+/g, "_").slice(0, 100)}.json`;
      const href = URL.createObjectURL(new Blob([json], { type: "application/json" }));
      Object.assign(document.createElement("a"), { href, download }).click();
      URL.revokeObjectURL(href);
      return `Exported as ${download}.`;
    },
  };
}

export function eraseRecipient(recipient: Recipient): Action<{ deleted: number }> {
  const name = `${recipient.type} ${recipient.id}`;
  return {
    method: "DELETE",
    path: "recipient",
    body: fieldsOf(recipient),
    ask: {
      question: `Erase ${name}?`,
      consequence:
        "Their notifications, deliveries, addresses, topics and preferences are deleted for good. That includes what they unsubscribed from.",
      action: "Erase",
    },
    describe: ({ deleted }) =>
      deleted > 0
        ? `Erased ${name}: ${counted(deleted, "row")} deleted.`
        : `Nothing is stored of ${name}, so nothing was deleted. An id and its kind must match exactly.`,
  };
}
