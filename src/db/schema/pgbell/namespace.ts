import { pgSchema } from "drizzle-orm/pg-core";

export const pgbell = pgSchema("pgbell");
