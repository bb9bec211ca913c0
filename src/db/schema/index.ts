export { notificationColumns, notificationIndexes, notifications } from "./notifications.ts";
export { batches } from "./pgbell/batches.ts";
export { blocks, deliveries, routes, templates } from "./pgbell/delivery.ts";
export { preferences, recipients, rules } from "./pgbell/preferences.ts";
export { subscriptions } from "./pgbell/subscriptions.ts";
export { tenants } from "./pgbell/tenants.ts";
