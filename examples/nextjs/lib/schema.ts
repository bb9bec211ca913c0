import { boolean, integer, pgTable, text, timestamp } from "drizzle-orm/pg-core";

const record = {
  id: text().primaryKey(),
  createdAt: timestamp().notNull().defaultNow(),
  updatedAt: timestamp().notNull().defaultNow(),
};
const owner = () =>
  text()
    .notNull()
    .references(() => user.id, { onDelete: "cascade" });

export const issue = pgTable("issue", {
  id: integer().primaryKey().generatedAlwaysAsIdentity(),
  title: text().notNull(),
  assigneeId: owner(),
  done: boolean().notNull().default(false),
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
