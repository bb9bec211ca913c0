CREATE TABLE "pgbell"."blocks" (
	"channel" text DEFAULT 'mail' NOT NULL,
	"address" text NOT NULL,
	"alias" text,
	"reason" text,
	"created_at" timestamp with time zone DEFAULT now() NOT NULL,
	CONSTRAINT "blocks_pkey" PRIMARY KEY("channel","address")
);
--> statement-breakpoint
DROP INDEX "pgbell"."deliveries_queue_by_type";--> statement-breakpoint
DROP INDEX "pgbell"."deliveries_queue";--> statement-breakpoint
ALTER TABLE "pgbell"."deliveries" ADD COLUMN "priority" integer DEFAULT 0 NOT NULL;--> statement-breakpoint
ALTER TABLE "pgbell"."deliveries" ADD COLUMN "lease" integer DEFAULT 0 NOT NULL;--> statement-breakpoint
ALTER TABLE "pgbell"."deliveries" ADD COLUMN "paused_by" text;--> statement-breakpoint
ALTER TABLE "pgbell"."deliveries" ADD COLUMN "recheck" boolean DEFAULT false NOT NULL;--> statement-breakpoint
ALTER TABLE "pgbell"."delivery_channels" ADD COLUMN "served_since" timestamp with time zone DEFAULT now() NOT NULL;--> statement-breakpoint
ALTER TABLE "pgbell"."delivery_signals" ADD COLUMN "subject" text;--> statement-breakpoint
ALTER TABLE "pgbell"."delivery_signals" ADD COLUMN "rank" integer DEFAULT 0 NOT NULL;--> statement-breakpoint
ALTER TABLE "pgbell"."pauses" ADD COLUMN "untried_until" timestamp with time zone;--> statement-breakpoint
CREATE INDEX "blocks_by_alias" ON "pgbell"."blocks" USING btree ("channel","alias") WHERE alias is not null;--> statement-breakpoint
CREATE INDEX "deliveries_paused" ON "pgbell"."deliveries" USING btree ("paused_by","handed_back","id" DESC NULLS FIRST) WHERE paused_by is not null and state = 'queued';--> statement-breakpoint
CREATE INDEX "delivery_signals_by_rank" ON "pgbell"."delivery_signals" USING btree ("rank" DESC NULLS FIRST,"seq");--> statement-breakpoint
CREATE INDEX "delivery_signals_by_id" ON "pgbell"."delivery_signals" USING btree ("id") WHERE kind <> 'deleted';--> statement-breakpoint
CREATE INDEX "deliveries_queue" ON "pgbell"."deliveries" USING btree ("channel","large","priority","run_at") WHERE state = 'queued' and run_at is not null;--> statement-breakpoint
UPDATE "pgbell"."delivery_channels" SET "served_since" = least("held_since", "offered_at");--> statement-breakpoint
ALTER TABLE "pgbell"."delivery_channels" DROP COLUMN "held_since";--> statement-breakpoint
ALTER TABLE "pgbell"."delivery_channels" DROP COLUMN "held_until";--> statement-breakpoint
UPDATE "pgbell"."delivery_signals" SET "kind" = 'ended' WHERE "kind" = 'undelivered';--> statement-breakpoint

-- What waits gets the priority of its rule.
UPDATE "pgbell"."deliveries" d SET "priority" = coalesce((
  SELECT r.priority FROM "pgbell"."rules" r WHERE r.type IN (d.type, '*') AND r.channel IN (d.channel, '*') AND r.priority IS NOT NULL
  ORDER BY r.type = '*', r.channel = '*' LIMIT 1
), 0)
WHERE d.state IN ('scheduled', 'queued', 'sending')
  AND EXISTS (SELECT FROM "pgbell"."rules" r WHERE r.type IN (d.type, '*') AND r.priority <> 0);--> statement-breakpoint

-- A mailbox that a provider has refused becomes a block. A route that was made only to hold such a refusal, after a
-- delivery had used its address, gives way to the block: enabling it would have added an address.
WITH stand_ins AS (
  DELETE FROM "pgbell"."routes" r
  WHERE r.disabled_at = r.created_at AND r.disabled_reason IS NOT NULL AND EXISTS (
    SELECT FROM "pgbell"."deliveries" d
    WHERE (d.notifiable_id, d.notifiable_type, d.channel, d.address) = (r.notifiable_id, r.notifiable_type, r.channel, r.address)
      AND d.reason IN ('bounced', 'address_dead') AND d.routed_at < r.created_at
  )
  RETURNING r.*
)
INSERT INTO "pgbell"."blocks" ("channel", "address", "reason", "created_at")
SELECT r.channel, CASE r.channel WHEN 'mail' THEN lower(btrim(coalesce(substring(r.address, '<([^<>]*)>'), r.address))) ELSE btrim(r.address) END,
  r.disabled_reason, r.disabled_at
FROM (
  SELECT * FROM stand_ins
  UNION ALL
  SELECT * FROM "pgbell"."routes" WHERE channel = 'mail' AND disabled_at IS NOT NULL AND disabled_reason IS NOT NULL
) r
ON CONFLICT DO NOTHING;
