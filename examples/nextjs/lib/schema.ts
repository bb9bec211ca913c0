import { boolean, integer, pgTable, primaryKey, text, timestamp } from "drizzle-orm/pg-core";

const record = {
  id: text().primaryKey(),
  createdAt: timestamp().notNull().defaultNow(),
  updatedAt: timestamp().notNull().defaultNow(),
};
const owner = () =>
  text()
    .notNull()
    .references(() => user.id, { onDelete: "cascade" });

/** A workspace is only a name, and whoever knows it may join. */
export const member = pgTable("member", { workspace: text().notNull(), userId: owner() }, (table) => [
  primaryKey({ columns: [table.workspace, table.userId] }),
]);

export const issue = pgTable("issue", {
  id: integer().primaryKey().generatedAlwaysAsIdentity(),
  workspace: text().notNull(),
  title: text().notNull(),
  assigneeId: owner(),
  done: boolean().notNull().default(false),
});

export const comment = pgTable("comment", {
  id: integer().primaryKey().generatedAlwaysAsIdentity(),
  issueId: integer()
    .notNull()
    .references(() => issue.id, { onDelete: "cascade" }),
  by: text().notNull(),
  text: text().notNull(),
});

// The rest are Better Auth's.

export const user = pgTable("user", {
  ...record,
  name: text().notNull(),
  email: text().notNull().unique(),
  emailVerified: boolean().notNull().default(false),
  image: text(),
});

export const session = pgTable("session", {
  ...record,
  userId: owner(),
  token: text().notNull().unique(),
  expiresAt: timestamp().notNull(),
  ipAddress: text(),
  userAgent: text(),
});

export const account = pgTable("account", {
  ...record,
  userId: owner(),
  accountId: text().notNull(),
  providerId: text().notNull(),
  password: text(),
  scope: text(),
  idToken: text(),
  accessToken: text(),
  accessTokenExpiresAt: timestamp(),
  refreshToken: text(),
  refreshTokenExpiresAt: timestamp(),
});

export const verification = pgTable("verification", {
  ...record,
  identifier: text().notNull(),
  value: text().notNull(),
  expiresAt: timestamp().notNull(),
});
