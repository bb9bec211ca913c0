/** The owner of an inbox: `notifiable_type` and `notifiable_id`. */
export interface Recipient {
  type: string;
  id: string;
}

export const DEFAULT_RECIPIENT_TYPE = "user";
/** For a recipient's id, and for its type. */
export const MAX_ID_LENGTH = 255;

/** Postgres text never holds NUL, so two recipients cannot share a key. */
export function recipientKey(type: string, id: string): string {
  return `${type}\0${id}`;
}

/** The longest topic that a recipient can follow or unfollow by their own hand. */
export const MAX_TOPIC_BYTES = 2000;
