CREATE TABLE "pgbell"."channel_cache" (
	"channel" text NOT NULL,
	"id" bigint GENERATED ALWAYS AS IDENTITY (sequence name "pgbell"."channel_cache_id_seq" INCREMENT BY 1 MINVALUE 1 MAXVALUE 9223372036854775807 START WITH 1 CACHE 1),
	"message" text NOT NULL,
	"created_at" timestamp with time zone DEFAULT now() NOT NULL,
	CONSTRAINT "channel_cache_pkey" PRIMARY KEY("channel","id")
);
--> statement-breakpoint
CREATE TABLE "pgbell"."channel_leases" (
	"id" uuid PRIMARY KEY NOT NULL,
	"version" bigint NOT NULL,
	"expires_at" timestamp with time zone NOT NULL
);
--> statement-breakpoint
CREATE TABLE "pgbell"."channel_members" (
	"channel" text NOT NULL,
	"user_id" text NOT NULL,
	"user_info" jsonb,
	"joined_at" timestamp with time zone DEFAULT now() NOT NULL,
	CONSTRAINT "channel_members_pkey" PRIMARY KEY("channel","user_id")
);
--> statement-breakpoint
CREATE TABLE "pgbell"."channel_seats" (
	"channel" text NOT NULL,
	"user_id" text NOT NULL,
	"lease_id" uuid NOT NULL,
	"sockets" integer NOT NULL,
	CONSTRAINT "channel_seats_pkey" PRIMARY KEY("channel","user_id","lease_id")
);
--> statement-breakpoint
CREATE TABLE "pgbell"."channel_webhooks" (
	"id" bigint PRIMARY KEY GENERATED ALWAYS AS IDENTITY (sequence name "pgbell"."channel_webhooks_id_seq" INCREMENT BY 1 MINVALUE 1 MAXVALUE 9223372036854775807 START WITH 1 CACHE 1),
	"channel" text NOT NULL,
	"event" text NOT NULL,
	"attempts" integer DEFAULT 0 NOT NULL,
	"created_at" timestamp with time zone DEFAULT now() NOT NULL,
	"due_at" timestamp with time zone DEFAULT now() NOT NULL
);
--> statement-breakpoint
CREATE TABLE "pgbell"."presence_changes" (
	"id" bigint PRIMARY KEY GENERATED ALWAYS AS IDENTITY (sequence name "pgbell"."presence_changes_id_seq" INCREMENT BY 1 MINVALUE 1 MAXVALUE 9223372036854775807 START WITH 1 CACHE 1),
	"event" text NOT NULL,
	"channel" text NOT NULL,
	"user_id" text NOT NULL,
	"user_info" jsonb
);
--> statement-breakpoint
CREATE INDEX "channel_seats_by_lease" ON "pgbell"."channel_seats" USING btree ("lease_id","channel","user_id");--> statement-breakpoint
CREATE INDEX "channel_webhooks_by_channel" ON "pgbell"."channel_webhooks" USING btree ("channel","id");