// What the manual's TypeScript examples take from the reader's own app, and the imports that short ones leave out.
declare const db: import("drizzle-orm/postgres-js").PostgresJsDatabase;
declare const tx: typeof db;
declare const eq: typeof import("drizzle-orm").eq;
declare const drizzle: typeof import("drizzle-orm/postgres-js").drizzle;
declare const migrate: typeof import("drizzle-orm/postgres-js/migrator").migrate;
declare const issues: typeof import("./app.ts").issues;
declare const invoices: typeof import("./app.ts").invoices;
declare const z: typeof import("zod").z;
declare const app: import("fastify").FastifyInstance;
declare const mqtt: { publishAsync(topic: string, message: string): Promise<void> };

declare const user: { id: number };
declare const org: { id: number };
declare const key: string;
declare function emailOf(id: string): Promise<string>;
declare function findUser(id: string): Promise<{ name: string; email: string } | undefined>;
declare function approveIfOpen(expense: number, by: string): Promise<boolean>;
declare function isFromCron(request: Request): boolean;
declare function draw(items: readonly unknown[], unread: number): void;
declare function drawCounts(counts: readonly number[] | undefined): void;
declare function celebrate(amount: number): void;
declare function toast(text: string): void;
declare function Assigned(props: { key: string; by: string }): import("react").ReactNode;
declare function IssueRow(props: { issueKey: string }): import("react").ReactNode;
declare const render: typeof import("./app.ts").render;

declare const notifications: typeof import("./notifications").notifications;
declare const bell: () => Promise<import("pgbell/node").Handler>;
declare const defineNotifications: typeof import("pgbell/define").defineNotifications;
declare const startTestBell: typeof import("pgbell/testing").startTestBell;
declare const useInbox: typeof import("pgbell/react").useInbox;
declare const useSubscription: typeof import("pgbell/react").useSubscription;
declare const PgbellInbox: typeof import("pgbell/react").PgbellInbox;

// The source of the element imports its styles.
declare module "*.css" {
  const text: string;
  export default text;
}
