CREATE TABLE "pgbell"."tenants" (
	"id" text PRIMARY KEY NOT NULL,
	"name" text,
	"logo" text,
	"color" text,
	"url" text,
	"mail_from" text,
	"data" jsonb DEFAULT '{}'::jsonb NOT NULL,
	CONSTRAINT "name_has_up_to_255_characters" CHECK (length(name) <= 255),
	CONSTRAINT "logo_is_an_http_url" CHECK (logo ~* '^https?://[^[:space:]]+$' and length(logo) <= 2048),
	CONSTRAINT "color_is_hash_and_six_hex_digits" CHECK (color ~* '^#[0-9a-f]{6}$'),
	CONSTRAINT "url_is_an_http_url" CHECK (url ~* '^https?://[^[:space:]]+$' and length(url) <= 2048),
	CONSTRAINT "mail_from_is_a_mail_address" CHECK (mail_from ~ '^[^[:cntrl:]]+@[^[:cntrl:]]+$' and length(mail_from) <= 512),
	CONSTRAINT "data_is_an_object_of_up_to_16_kib" CHECK (jsonb_typeof(data) = 'object' and octet_length(data::text) <= 16384)
);
--> statement-breakpoint
ALTER TABLE "pgbell"."deliveries" ADD COLUMN "tenant" text;--> statement-breakpoint
ALTER TABLE "pgbell"."delivery_signals" ADD COLUMN "tenant" text;--> statement-breakpoint
ALTER TABLE "pgbell"."routes" ADD COLUMN "tenant" text DEFAULT '*' NOT NULL;--> statement-breakpoint
ALTER TABLE "pgbell"."preferences" ADD COLUMN "tenant" text DEFAULT '*' NOT NULL;--> statement-breakpoint
ALTER TABLE "pgbell"."rules" ADD COLUMN "tenant" text DEFAULT '*' NOT NULL;--> statement-breakpoint
ALTER TABLE "pgbell"."subscriptions" ADD COLUMN "muted" boolean DEFAULT false NOT NULL;--> statement-breakpoint
ALTER TABLE "pgbell"."watch_rows" ADD COLUMN "tenant" text DEFAULT '*' NOT NULL;--> statement-breakpoint
ALTER TABLE "pgbell"."preferences" DROP CONSTRAINT "preferences_pkey";
--> statement-breakpoint
ALTER TABLE "pgbell"."preferences" ADD CONSTRAINT "preferences_pkey" PRIMARY KEY("notifiable_id","notifiable_type","type","channel","tenant");--> statement-breakpoint
ALTER TABLE "pgbell"."rules" DROP CONSTRAINT "rules_pkey";
--> statement-breakpoint
ALTER TABLE "pgbell"."rules" ADD CONSTRAINT "rules_pkey" PRIMARY KEY("type","channel","tenant");--> statement-breakpoint
ALTER TABLE "pgbell"."watch_rows" DROP CONSTRAINT "watch_rows_pkey";
--> statement-breakpoint
ALTER TABLE "pgbell"."watch_rows" ADD CONSTRAINT "watch_rows_pkey" PRIMARY KEY("type","key","notifiable_id","notifiable_type","tenant");