// Loaded into every server. On request it collects garbage and reports the memory in use.
process.on("message", () => {
  globalThis.gc({ type: "major", execution: "sync", flavor: "last-resort" });
  setTimeout(() => process.send(process.memoryUsage()), 1000);
});
process.on("disconnect", () => process.exit());
