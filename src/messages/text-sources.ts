import type { Database } from "../db/database.ts";
import type { Profile } from "../define/types.ts";
import type { Recipient } from "../shared/recipient.ts";
import { parseWithStoredDigits } from "./json.ts";
import type { TemplateRow } from "./templates/choose.ts";

const RECIPIENTS_PER_QUERY = 250;

export interface TextSource {
  /** Those of the inbox, for the types that were asked for and perhaps others. */
  templates: TemplateRow[];
  profile: Profile | null;
  /** By the id of a row: its tenant's id, and that tenant's row of pgbell.tenants as JSON. */
  tenants: Record<string, [id: string, stored: string | null]> | null;
}

interface Question {
  recipient: Recipient;
  types: readonly string[];
  rowIds: readonly string[];
  resolve(source: TextSource): void;
  reject(error: unknown): void;
}

/** Reads templates and profiles afresh for each use. Callers share queries, so a row for everybody takes one connection. */
export class TextSources {
  readonly #db: Database;
  readonly #waiting: Question[] = [];
  #reading = false;

  constructor(db: Database) {
    this.#db = db;
  }

  read(recipient: Recipient, types: readonly string[], rowIds: readonly string[]): Promise<TextSource> {
    return new Promise((resolve, reject) => {
      this.#waiting.push({ recipient, types, rowIds, resolve, reject });
      if (!this.#reading) void this.#answerAll();
    });
  }

  async #answerAll(): Promise<void> {
    this.#reading = true;
    while (this.#waiting.length > 0) {
      const questions = this.#waiting.splice(0, RECIPIENTS_PER_QUERY);
      await this.#answer(questions).catch((error: unknown) => {
        for (const { reject } of questions) reject(error);
      });
    }
    this.#reading = false;
  }

  async #answer(questions: readonly Question[]): Promise<void> {
    const types = JSON.stringify([...new Set(questions.flatMap((question) => question.types))]);
    const recipients = JSON.stringify(questions.map(({ recipient }) => [recipient.type, recipient.id]));
    const rowIds = JSON.stringify(questions.flatMap((question) => question.rowIds));
    const [found] = await this.#db.sqlFor("templates")<[Omit<TextSource, "profile"> & { profiles: string }]>`
      select templates, profiles::text, tenants from pgbell.read_text_sources(${types}::text::jsonb, ${recipients}::text::jsonb, ${rowIds}::text::jsonb)`;
    const profiles = parseWithStoredDigits(found.profiles) as (Profile | null)[];
    for (const [index, { resolve }] of questions.entries()) {
      resolve({ templates: found.templates, tenants: found.tenants, profile: profiles[index] ?? null });
    }
  }
}
