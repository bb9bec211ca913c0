import { defineConfig } from "drizzle-kit";

// The user's table is left out: sql/notifications.sql makes it, in whichever schema and with whichever id type.
export default defineConfig({
  dialect: "postgresql",
  schema: "./src/db/schema/pgbell/*.ts",
  out: "./sql/migrations",
});
