export { notificationColumns, notifications } from "./notifications.ts";
export { batches } from "./pgbell/batches.ts";
