/** A row of `notifications`. Times are ISO 8601; an integer beyond 2^53 arrives as a string, with every digit. */
export interface Row {
  id: string;
  notifiable_type: string;
  notifiable_id: string | number;
  type: string;
  data: unknown;
  read_at: string | null;
  seen_at: string | null;
  clicked_at: string | null;
  archived_at: string | null;
  deliver_at: string | null;
  surfaced_at: string | null;
  expires_at: string | null;
  dedupe_key: string | null;
  batch_id: string | number | null;
  via: string[] | null;
  created_at: string;
  updated_at: string;
  /** What the type's inbox renderer or template makes of the row, if it has one. */
  pgbell_text?: { title: string; body?: string; url?: string };
  /** The row was too large for the stream and could not be fetched either, so `data` is empty or old. */
  truncated?: true;
}

/** The `data` of a row whose type the app has not described. */
export type DefaultData = { title?: string; body?: string; url?: string; [key: string]: unknown };
