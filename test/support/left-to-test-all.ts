/** What `npm test` leaves to `npm run test:all`: it drives a browser or other installed programs, or would take `npm test` past three minutes. */
export const LEFT_TO_TEST_ALL = [
  "**/*.browser.test.ts",
  "**/*.programs.test.ts",
  ...["drills", "containment", "fuzz", "db/upgrade", "laravel", "pusher", "manual"].map(
    (folder) => `test/${folder}/**`,
  ),
];
