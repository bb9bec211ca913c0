CREATE TABLE "pgbell"."in_doubt" (
	"xid" text PRIMARY KEY NOT NULL
);
