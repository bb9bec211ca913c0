-- The feed can be rebuilt from the notifications by a reset, so writers need not pay for its durability.
ALTER TABLE "pgbell"."events" SET UNLOGGED;
ALTER TABLE "pgbell"."epochs" SET UNLOGGED;
ALTER TABLE "pgbell"."checkpoints" SET UNLOGGED;
ALTER TABLE "pgbell"."stuck_rows" SET UNLOGGED;
