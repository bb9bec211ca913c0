import { writeFileSync } from "node:fs";
import { expect, test } from "vitest";
import { isRunning, isSuccessorReady, readPidFile } from "../../src/db/embedded/pid-file.ts";
import { temporaryFolder } from "../support/process.ts";

test("a Postgres that gets the process id of a killed one is told from it", () => {
  const data = temporaryFolder();
  const write = (startedAt, state) =>
    writeFileSync(`${data}/postmaster.pid`, `26\n${data}\n${startedAt}\n5432\n\n127.0.0.1\n 1 2\n${state}\n`);
  write(1000, "ready   ");
  const killed = readPidFile(data);
  expect([isSuccessorReady(data, undefined), isSuccessorReady(data, killed)]).toEqual([true, false]);
  write(1060, "starting");
  expect(isSuccessorReady(data, killed)).toBe(false);
  write(1060, "ready   ");
  expect(isSuccessorReady(data, killed)).toBe(true);
});

test("a pid file that a power cut left empty names no process", () => {
  const data = temporaryFolder();
  writeFileSync(`${data}/postmaster.pid`, "");
  expect(isRunning(data)).toBe(false);
});
