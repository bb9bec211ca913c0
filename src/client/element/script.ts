// The entry of /pgbell.js.
import { PgbellInbox } from "./index.ts";

// Elements that are already in the page start in a microtask, so they too get this.
PgbellInbox.defaultUrl = new URL(".", import.meta.url).href;

export { createClient, PgbellError } from "../index.ts";
export { PgbellInbox };
