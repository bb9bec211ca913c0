CREATE TABLE "pgbell"."batch_totals" (
	"id" bigint PRIMARY KEY GENERATED ALWAYS AS IDENTITY (sequence name "pgbell"."batch_totals_id_seq" INCREMENT BY 1 MINVALUE 1 MAXVALUE 9223372036854775807 START WITH 1 CACHE 1),
	"batch_id" bigint NOT NULL,
	"sent" bigint NOT NULL,
	"seen" bigint NOT NULL,
	"read" bigint NOT NULL,
	"clicked" bigint NOT NULL
);
--> statement-breakpoint
CREATE TABLE "pgbell"."preferences" (
	"notifiable_type" text DEFAULT 'user' NOT NULL,
	"notifiable_id" text NOT NULL,
	"type" text DEFAULT '*' NOT NULL,
	"channel" text DEFAULT '*' NOT NULL,
	"enabled" boolean NOT NULL,
	CONSTRAINT "preferences_pkey" PRIMARY KEY("notifiable_id","notifiable_type","type","channel")
);
--> statement-breakpoint
CREATE TABLE "pgbell"."recipients" (
	"notifiable_type" text DEFAULT 'user' NOT NULL,
	"notifiable_id" text NOT NULL,
	"timezone" text,
	"locale" text,
	"quiet_from" time,
	"quiet_to" time,
	CONSTRAINT "recipients_pkey" PRIMARY KEY("notifiable_id","notifiable_type"),
	CONSTRAINT "timezone_is_known" CHECK (timezone is null or timezone(timezone, timestamp '2000-01-01') is not null),
	CONSTRAINT "quiet_hours_have_two_ends" CHECK ((quiet_from is null) = (quiet_to is null) and quiet_from <> quiet_to)
);
--> statement-breakpoint
CREATE TABLE "pgbell"."rules" (
	"type" text DEFAULT '*' NOT NULL,
	"channel" text DEFAULT '*' NOT NULL,
	"label" text,
	"by_default" boolean,
	"enabled" boolean,
	"locked" boolean,
	"delay" interval,
	"skip_if" text,
	"fallback" text,
	"digest" interval,
	"cap" integer,
	"cap_window" interval,
	"quiet_hours" boolean,
	CONSTRAINT "rules_pkey" PRIMARY KEY("type","channel"),
	CONSTRAINT "type_and_channel_are_not_empty" CHECK (type <> '' and channel <> ''),
	CONSTRAINT "by_default_needs_a_side_channel" CHECK (not (by_default and channel in ('*', 'inbox'))),
	CONSTRAINT "locked_cannot_be_disabled" CHECK (not (locked and not enabled)),
	CONSTRAINT "delay_is_0_to_1_year" CHECK (delay between interval '0' and interval '366 days'),
	CONSTRAINT "skip_if_is_seen_read_or_never" CHECK (skip_if in ('seen', 'read', 'never')),
	CONSTRAINT "fallback_is_another_side_channel" CHECK (fallback not in (channel, '', '*', 'inbox')),
	CONSTRAINT "digest_is_0_to_1_year" CHECK (digest between interval '0' and interval '366 days'),
	CONSTRAINT "cap_is_positive" CHECK (cap > 0),
	CONSTRAINT "cap_window_is_positive_up_to_1_year" CHECK (cap_window > interval '0' and cap_window <= interval '366 days'),
	CONSTRAINT "inbox_takes_no_delivery_settings" CHECK (channel <> 'inbox' or num_nonnulls(delay, skip_if, fallback, digest, cap, cap_window, quiet_hours) = 0)
);
--> statement-breakpoint
CREATE TABLE "pgbell"."subscriptions" (
	"topic" text NOT NULL,
	"notifiable_type" text DEFAULT 'user' NOT NULL,
	"notifiable_id" text NOT NULL,
	"created_at" timestamp with time zone DEFAULT now() NOT NULL,
	CONSTRAINT "subscriptions_pkey" PRIMARY KEY("topic","notifiable_id","notifiable_type")
);
--> statement-breakpoint
CREATE INDEX "batch_totals_batch_idx" ON "pgbell"."batch_totals" USING btree ("batch_id");--> statement-breakpoint
CREATE INDEX "subscriptions_recipient_idx" ON "pgbell"."subscriptions" USING btree ("notifiable_id","notifiable_type");