-- The feed can be rebuilt from the notifications by a reset, so writers need not pay for its durability.
ALTER TABLE "pgbell"."events" SET UNLOGGED;
ALTER TABLE "pgbell"."epochs" SET UNLOGGED;
ALTER TABLE "pgbell"."checkpoints" SET UNLOGGED;
ALTER TABLE "pgbell"."stuck_rows" SET UNLOGGED;

-- A crash costs the console its charts and its sessions, neither of which is worth a write to the WAL.
ALTER TABLE "pgbell"."node_samples" SET UNLOGGED;
ALTER TABLE "pgbell"."console_sessions" SET UNLOGGED;
