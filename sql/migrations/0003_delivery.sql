CREATE TABLE "pgbell"."deliveries" (
	"id" uuid PRIMARY KEY DEFAULT (overlay(lpad(to_hex((date_part('epoch', clock_timestamp()) * 4096000)::bigint), 15, '0') placing '7' from 13 for 0) || right(gen_random_uuid()::text, 17))::uuid NOT NULL,
	"notification_id" uuid,
	"notifiable_type" text,
	"notifiable_id" text,
	"type" text NOT NULL,
	"channel" text NOT NULL,
	"address" text,
	"state" text DEFAULT 'queued' NOT NULL,
	"reason" text,
	"detail" text,
	"attempts" integer DEFAULT 0 NOT NULL,
	"failures" integer DEFAULT 0 NOT NULL,
	"history" jsonb DEFAULT '[]'::jsonb NOT NULL,
	"provider_id" text,
	"payload" jsonb,
	"sibling_of" uuid,
	"fallback_of" uuid,
	"digest_id" uuid,
	"digest_key" text,
	"cap_key" text,
	"created_at" timestamp with time zone DEFAULT now() NOT NULL,
	"due_at" timestamp with time zone DEFAULT now() NOT NULL,
	"run_at" timestamp with time zone DEFAULT clock_timestamp(),
	"routed_at" timestamp with time zone,
	"finished_at" timestamp with time zone
);
--> statement-breakpoint
CREATE TABLE "pgbell"."delivery_channels" (
	"channel" text PRIMARY KEY NOT NULL,
	"offered_at" timestamp with time zone DEFAULT now() NOT NULL
);
--> statement-breakpoint
CREATE TABLE "pgbell"."delivery_signals" (
	"seq" bigint PRIMARY KEY GENERATED ALWAYS AS IDENTITY (sequence name "pgbell"."delivery_signals_seq_seq" INCREMENT BY 1 MINVALUE 1 MAXVALUE 9223372036854775807 START WITH 1 CACHE 1),
	"kind" text NOT NULL,
	"id" uuid NOT NULL,
	"at" timestamp with time zone DEFAULT now() NOT NULL
);
--> statement-breakpoint
CREATE TABLE "pgbell"."routes" (
	"notifiable_type" text DEFAULT 'user' NOT NULL,
	"notifiable_id" text NOT NULL,
	"channel" text NOT NULL,
	"address" text NOT NULL,
	"options" jsonb DEFAULT '{}'::jsonb NOT NULL,
	"disabled_at" timestamp with time zone,
	"disabled_reason" text,
	"created_at" timestamp with time zone DEFAULT now() NOT NULL,
	CONSTRAINT "routes_pkey" PRIMARY KEY("notifiable_id","notifiable_type","channel","address"),
	CONSTRAINT "routes_address_has_1_to_2048_bytes" CHECK (octet_length(address) between 1 and 2048),
	CONSTRAINT "routes_options_are_an_object" CHECK (jsonb_typeof(options) = 'object')
);
--> statement-breakpoint
CREATE TABLE "pgbell"."templates" (
	"type" text DEFAULT '*' NOT NULL,
	"channel" text DEFAULT '*' NOT NULL,
	"locale" text DEFAULT '' NOT NULL,
	"subject" text,
	"body" text,
	"options" jsonb DEFAULT '{}'::jsonb NOT NULL,
	CONSTRAINT "templates_pkey" PRIMARY KEY("type","channel","locale"),
	CONSTRAINT "templates_options_are_an_object" CHECK (jsonb_typeof(options) = 'object')
);
--> statement-breakpoint
CREATE TABLE "pgbell"."unsubscribe_keys" (
	"single" boolean PRIMARY KEY DEFAULT true NOT NULL,
	"secret" text DEFAULT gen_random_uuid()::text || gen_random_uuid()::text NOT NULL
);
--> statement-breakpoint
CREATE INDEX "deliveries_queue" ON "pgbell"."deliveries" USING btree ("channel","run_at") WHERE state = 'queued' and run_at is not null;--> statement-breakpoint
CREATE INDEX "deliveries_held" ON "pgbell"."deliveries" USING btree ("run_at") WHERE state in ('scheduled', 'sending') and run_at is not null;--> statement-breakpoint
CREATE INDEX "deliveries_by_notification" ON "pgbell"."deliveries" USING btree ("notification_id") WHERE notification_id is not null;--> statement-breakpoint
CREATE INDEX "deliveries_by_recipient" ON "pgbell"."deliveries" USING btree ("notifiable_id","id");--> statement-breakpoint
CREATE INDEX "deliveries_by_channel" ON "pgbell"."deliveries" USING btree ("channel","id");--> statement-breakpoint
CREATE INDEX "deliveries_by_state" ON "pgbell"."deliveries" USING btree ("state","id");--> statement-breakpoint
CREATE INDEX "deliveries_finished" ON "pgbell"."deliveries" USING btree ("finished_at") WHERE finished_at is not null;--> statement-breakpoint
CREATE INDEX "deliveries_siblings" ON "pgbell"."deliveries" USING btree ("sibling_of") WHERE sibling_of is not null;--> statement-breakpoint
CREATE INDEX "deliveries_digested" ON "pgbell"."deliveries" USING btree ("digest_id") WHERE digest_id is not null;--> statement-breakpoint
CREATE INDEX "deliveries_open_digests" ON "pgbell"."deliveries" USING btree ("notifiable_id") WHERE digest_key is not null and routed_at is null and finished_at is null;--> statement-breakpoint
CREATE INDEX "deliveries_capped" ON "pgbell"."deliveries" USING btree ("notifiable_id","routed_at") WHERE cap_key is not null;