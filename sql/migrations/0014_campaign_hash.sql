ALTER TABLE "pgbell"."batches" ADD COLUMN "campaign_hash" text;--> statement-breakpoint
ALTER TABLE "pgbell"."batches" ADD CONSTRAINT "batches_campaign_hash_unique" UNIQUE("campaign_hash");