-- A crash costs the console its charts and its sessions, neither of which is worth a write to the WAL.
ALTER TABLE "pgbell"."node_samples" SET UNLOGGED;
ALTER TABLE "pgbell"."console_sessions" SET UNLOGGED;
