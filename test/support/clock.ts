/** Moves `pgbell.clock()`, by which all nodes of a database decide what is due. */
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
