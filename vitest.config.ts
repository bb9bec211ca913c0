import { defineConfig } from "vitest/config";
import { LEFT_TO_TEST_ALL } from "./test/support/left-to-test-all.ts";
import { LongFilesFirst } from "./test/support/sequencer.ts";

export default defineConfig(({ mode }) => ({
  test: {
    include: ["test/**/*.test.ts"],
    exclude: mode === "node-only" ? LEFT_TO_TEST_ALL : [],
    globalSetup: "test/support/global-setup.ts",
    setupFiles: "test/support/setup.ts",
    testTimeout: 90_000,
    hookTimeout: 120_000,
    expect: { poll: { timeout: 20_000, interval: 25 } },
    // Most files wait for sockets and timers more than they compute.
    maxWorkers: 4,
    sequence: { sequencer: LongFilesFirst },
    // Loading the server anew for every file would take a quarter of the run.
    isolate: false,
    // V8's optimizer costs more than it saves on code that runs only a few times.
    execArgv: ["--no-opt"],
    unstubEnvs: true,
    unstubGlobals: true,
  },
}));
