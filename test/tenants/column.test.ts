import { describe, expect, test } from "vitest";
import { examine } from "../db/migrate-support.ts";
import { createDatabase, uniqueName } from "../support/database.ts";
import { startNode } from "../support/node.ts";
import { API_KEY, tokenFor } from "../support/tokens.ts";

describe("declaring the column", () => {
  test("changes neither the table nor its indexes, can be repeated, and refuses an unknown column by name", async () => {
    const other = await createDatabase();
    await other.sql`alter table notifications add "Org Id" uuid`;
    const shape = () =>
      other.sql`select relname, xmin::text from pg_class where relname like 'notifications%' order by 1`;
    const before = await shape();
    await expect(other.sql`select pgbell.set_tenant_column('nope')`).rejects.toMatchObject({
      code: "PB400",
      message: expect.stringContaining("nope"),
    });
    for (const _ of [1, 2]) await other.sql`select pgbell.set_tenant_column('Org Id')`;
    expect(await shape()).toEqual(before);
    const id = crypto.randomUUID();
    await other.sql`select pgbell.notify(1, 't', '{}', 'k', via => '{mail}', columns => jsonb_build_object('Org Id', spelt)) from unnest(${[id, id.toUpperCase()]}::text[]) spelt`;
    expect(await other.sql`select n.dedupe_key, d.tenant from notifications n, pgbell.deliveries d`).toEqual([
      { dedupe_key: `@"${id}"k`, tenant: id },
    ]);
  });

  test("is repeated after a rename, as the errors and the doctor say, and null takes it back", async () => {
    const { sql, url } = await createDatabase();
    await sql.unsafe("alter table notifications add org text; select pgbell.set_tenant_column('org')");
    const send = (columns) =>
      sql`select pgbell.notify(1, 't', '{}', 'k', via => '{mail}', columns => ${sql.json(columns)})`;
    await send({ org: "a" });
    await sql`alter table notifications rename org to team`;
    await expect(send({ team: "a" })).rejects.toMatchObject({ detail: "tenant_column_missing" });
    expect((await examine(url)).tenant_column.level).toBe("fail");
    await sql`select pgbell.set_tenant_column('team')`;
    await send({ team: "a" });
    await sql.unsafe("select pgbell.set_tenant_column(null); alter table notifications drop team");
    await send({});
    expect((await sql`select dedupe_key from notifications order by id`.values()).flat()).toEqual(['@"a"k', "k"]);
  });

  test("makes an older watch send nothing again", async () => {
    const other = await createDatabase();
    await other.sql.unsafe(`alter table notifications add org_id bigint; create table tasks (id integer, org_id bigint);
      create view due as select id as key, 'ada' as notifiable_id, org_id from tasks; select pgbell.watch('due', 'due');
      insert into tasks values (1, 7), (2, 7)`);
    const look = () =>
      other.sql.unsafe("insert into pgbell.watch_changes (type) values ('due'); select pgbell.maintain()");
    await look();
    await other.sql.unsafe(
      `delete from notifications where dedupe_key like '%:2'; select pgbell.set_tenant_column('org_id'); insert into tasks values (1, 9)`,
    );
    await look();
    expect((await other.sql`select dedupe_key from notifications order by org_id`.values()).flat()).toEqual([
      "watch:due:1",
      '@"9"watch:due:1',
    ]);
    await other.sql`delete from tasks where org_id = 9`;
    await look();
    expect(await other.sql`select org_id::integer from notifications`).toEqual([{ org_id: 7 }]);
  });
});

const FROM_DATA = `text; create function fill() returns trigger language plpgsql as 'begin new.org := new.data ->> ''org''; return new; end';
  create trigger fill before insert on notifications for each row execute function fill()`;

describe.each([
  ["a bigint", "bigint", ["7", "-9"], true],
  ["a uuid", "uuid", [crypto.randomUUID(), crypto.randomUUID()], true],
  ["a text", "varchar(40)", ["", 'a:b/"c" *'], true],
  ["a generated column", "text generated always as (data ->> 'org') stored", ["a", "b"], false],
  ["a column that a trigger fills", FROM_DATA, ["a", "b"], false],
])("with %s as the tenant", async (_, column, [one, two], isGiven) => {
  const db = await createDatabase();
  const { sql } = db;
  await sql.unsafe(`alter table notifications add org ${column}; select pgbell.set_tenant_column('org');
    create table memberships as select org, notifiable_id as user_id from notifications;
    alter table memberships add primary key (org, user_id);
    alter table notifications add foreign key (org, notifiable_id) references memberships on delete cascade`);
  const node = await startNode(db);
  const columns = (org) => (isGiven && org !== null ? { org } : {});
  const stored = (who) =>
    sql`select org::text, data -> 'n' as n from notifications where notifiable_id = ${who} order by 2`.values();
  async function member(...orgs) {
    const who = uniqueName("user");
    for (const org of orgs) await sql`insert into memberships values (${org}, ${who})`;
    await sql`insert into pgbell.subscriptions (topic, notifiable_id) values (${who}, ${who})`;
    return who;
  }
  const calling =
    (start) =>
    (who, org, n, key = "post") =>
      sql.unsafe(`select pgbell.${start}, 't', $2::text::jsonb, $3, columns => $4::text::jsonb)`, [
        who,
        JSON.stringify({ org, n }),
        key,
        JSON.stringify(columns(org)),
      ]);
  const functions = [
    ["notify()", calling("notify($1::text")],
    ["notify_many()", calling("notify_many(array[$1::text]")],
    ["publish()", calling("publish($1")],
  ];
  const post = (notifiable_id, org, n, dedupe_key = "post") =>
    node.request("POST /api/notifications", {
      token: API_KEY,
      body: { notifiable_id, type: "t", dedupe_key, data: { org, n }, ...columns(org) },
    });

  test.each([...functions, ["HTTP", post]])(
    "a key of %s belongs to the recipient and the tenant, also a bare one",
    async (_, send) => {
      const [fresh, older] = [await member(one, two), await member(one, two)];
      await db.insert(older, { dedupe_key: "post", data: { org: one }, ...columns(one) });
      for (const who of [fresh, older]) {
        for (const [n, org] of [null, one, two, one, null].entries()) await send(who, org, n);
        await send(who, null, 5, `@"${one}"post`);
        expect(await stored(who)).toEqual([
          [two, 2],
          [one, 3],
          [null, 4],
          [null, 5],
        ]);
      }
    },
  );

  test.each(functions)("%s skips whoever is no member of the tenant, or has muted it", async (_, send) => {
    const [stranger, muted] = [await member(two), await member(one, two)];
    const { status } = await node.request("PUT /api/preferences", {
      token: tokenFor(muted, { pgbell_scope: { org: one } }),
      body: {
        tenant: { id: one, name: null, walled: true },
        preferences: [{ type: "t", channel: "inbox", enabled: false }],
      },
    });
    expect(status).toBe(200);
    for (const who of [stranger, muted]) {
      for (const org of [one, two]) await send(who, org, 0);
      expect(await stored(who)).toEqual([[two, 0]]);
    }
  });
});

test.each([
  ["a default", "default current_setting('app.org')", ["a", "a", "b", "b"]],
  [
    "a trigger that goes by the recipient too",
    `; create function fill() returns trigger language plpgsql as 'begin new.org := current_setting(''app.org'') || new.notifiable_id; return new; end';
    create trigger fill before insert on notifications for each row execute function fill()`,
    ["a1", "a2", "b1", "b2"],
  ],
])("the tenant may come from %s", async (_, source, expected) => {
  const { sql } = await createDatabase();
  await sql.unsafe(
    `set app.org = ''; alter table notifications add org text ${source}; select pgbell.set_tenant_column('org')`,
  );
  for (const org of "aba")
    expect(
      await sql`select set_config('app.org', ${org}, true), pgbell.notify(1, 't', '{}', 'k'), pgbell.notify_many(array[1, 2], 't', '{}', 'k')::integer`,
    ).toMatchObject([{ notify: expect.any(String), notify_many: 2 }]);
  expect((await sql`select org from notifications order by 1`.values()).flat()).toEqual(expected);
});

test.each([
  "_n bigint generated always as identity",
  "_n bigint generated always as (notifiable_id::bigint) stored",
  "_n required generated always as (notifiable_id::bigint) stored",
])("notify() inserts and repeats beside the column %s", async (column) => {
  const { sql } = await createDatabase();
  await sql.unsafe(`create domain required as bigint not null; alter table notifications add ${column}`);
  for (const key of ["k", "k", null]) await sql`select pgbell.notify(1, 't', '{}', ${key})`;
  expect(
    await sql`select _n > 0 as filled, surfaced_at is not null as repeated from notifications order by id`,
  ).toEqual([
    { filled: true, repeated: true },
    { filled: true, repeated: false },
  ]);
});

test("notify() skips the former member of a deleted workspace, whichever key objects first", async () => {
  const { sql } = await createDatabase();
  await sql.unsafe(`create table orgs (id integer primary key); create table memberships (user_id text, org_id integer, primary key (user_id, org_id));
    alter table notifications add org_id integer references orgs;
    alter table notifications add foreign key (notifiable_id, org_id) references memberships`);
  const send = () => sql`select pgbell.notify(1, 't', columns => '{"org_id": 7}')`;
  expect(await send()).toEqual([{ notify: null }]);
  await sql`insert into memberships values (1, 7)`;
  await expect(send()).rejects.toMatchObject({ code: "23503" });
});
