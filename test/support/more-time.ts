/**
 * For a test that must finish its set-up before a real timer, such as a token's expiry. `attempt` scales that timer by
 * its argument, and is run again with more time if it fails: a loaded machine passes later, and a fault fails each time.
 */
export async function withMoreTime(attempt) {
  for (const scale of [1, 3]) {
    try {
      return await attempt(scale);
    } catch {
      // The last attempt reports the failure.
    }
  }
  return attempt(9);
}
