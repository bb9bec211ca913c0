CREATE TABLE "pgbell"."console_sessions" (
	"digest" text PRIMARY KEY NOT NULL,
	"expires_at" timestamp with time zone NOT NULL
);
--> statement-breakpoint
CREATE TABLE "pgbell"."node_samples" (
	"node_id" uuid NOT NULL,
	"slot" timestamp with time zone NOT NULL,
	"taken_at" timestamp with time zone NOT NULL,
	"name" text NOT NULL,
	"version" text NOT NULL,
	"started_at" timestamp with time zone NOT NULL,
	"stopped" boolean NOT NULL,
	"problem" text,
	"wakeup_mode" text NOT NULL,
	"sockets" integer NOT NULL,
	"max_sockets" integer NOT NULL,
	"memory_bytes" bigint NOT NULL,
	"frames_per_second" real NOT NULL,
	"lag_count" integer NOT NULL,
	"mean_lag_ms" real,
	"worst_lag_ms" real,
	"inserted" bigint,
	"inserts_per_second" real,
	CONSTRAINT "node_samples_pkey" PRIMARY KEY("node_id","slot")
);
--> statement-breakpoint
CREATE INDEX "node_samples_by_slot" ON "pgbell"."node_samples" USING btree ("slot");