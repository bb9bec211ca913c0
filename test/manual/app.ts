// The modules of the reader's own app that the manual's TypeScript examples import.
import { boolean, integer, pgTable, text } from "drizzle-orm/pg-core";
import type { ReactNode } from "react";

export const issues = pgTable("issues", { key: text(), assigneeId: integer() });
export const invoices = pgTable("invoices", { id: integer(), paid: boolean() });

export declare function userFromCookie(cookie: string | undefined): Promise<{ id: number } | null>;
export declare function render(mail: ReactNode): Promise<string>;

declare module "fastify" {
  interface FastifyRequest {
    session: { userId?: number };
  }
}
