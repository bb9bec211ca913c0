import { sql } from "drizzle-orm";
import { check, jsonb, text } from "drizzle-orm/pg-core";
import { pgbell } from "./namespace.ts";

/** What a tenant's messages say in place of the app's name, logo, colour, address and sender. No tenant needs a row. */
export const tenants = pgbell.table(
  "tenants",
  {
    id: text("id").primaryKey(),
    name: text("name"),
    logo: text("logo"),
    color: text("color"),
    url: text("url"),
    mailFrom: text("mail_from"),
    data: jsonb("data").notNull().default({}),
  },
  () => [
    check("name_has_up_to_255_characters", sql`length(name) <= 255`),
    check("logo_is_an_http_url", sql`logo ~* '^https?://[^[:space:]]+$' and length(logo) <= 2048`),
    check("color_is_hash_and_six_hex_digits", sql`color ~* '^#[0-9a-f]{6}$'`),
    check("url_is_an_http_url", sql`url ~* '^https?://[^[:space:]]+$' and length(url) <= 2048`),
    check("mail_from_is_a_mail_address", sql`mail_from ~ '^[^[:cntrl:]]+@[^[:cntrl:]]+$' and length(mail_from) <= 512`),
    check(
      "data_is_an_object_of_up_to_16_kib",
      sql`jsonb_typeof(data) = 'object' and octet_length(data::text) <= 16384`,
    ),
  ],
);
