/** Moves `pgbell.clock()`, which is the time of the delivery queue for all nodes of a database. */
export function clockOf({ sql }) {
  let aheadMs = 0;
  return {
    async move(ms) {
      aheadMs += ms;
      await sql.unsafe(`create or replace function pgbell.clock() returns timestamptz language sql
        as $$ select clock_timestamp() + interval '${aheadMs} ms' $$; select pgbell.wake_workers()`);
    },
  };
}
