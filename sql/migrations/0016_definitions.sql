CREATE TABLE "pgbell"."definitions" (
	"type" text PRIMARY KEY NOT NULL,
	"actions" text[] NOT NULL
);
--> statement-breakpoint
CREATE TABLE "pgbell"."running_actions" (
	"notification_id" uuid PRIMARY KEY NOT NULL,
	"holder" uuid NOT NULL,
	"until" timestamp with time zone NOT NULL
);
--> statement-breakpoint
ALTER TABLE "pgbell"."rules" ADD COLUMN "from_code" boolean DEFAULT false NOT NULL;