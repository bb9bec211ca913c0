import { once } from "node:events";
import { createServer } from "node:http";
import { describe, expect, onTestFinished, test } from "vitest";
import { createOutbound } from "../../src/side-channels/outbound/client.ts";
import { checkUrl } from "../../src/side-channels/outbound/guard.ts";
import { isPublicAddress } from "../../src/side-channels/outbound/ranges.ts";

// These only classify text: nothing is looked up, and no connection is made.
describe("classifying", () => {
  test.each(
    `127.0.0.1 127.1 2130706433 0x7f.1 0177.0.0.1 127.0.0.1. ①②⑦.0.0.1 public.example@127.0.0.1 0 10.0.0.1 172.16.0.1
    172.31.255.255 192.168.1.1 169.254.1.1 100.64.0.1 198.18.0.1 224.0.0.1 255.255.255.255 [::] [::1] [::ffff:127.0.0.1]
    [::ffff:a00:1] [::127.0.0.1] [fe80::1] [fd00::1] [fec0::1] [ff02::1] [64:ff9b::10.0.0.1] [64:ff9b:1::1]
    [2002:7f00:1::] [2001::1] [2001:db8::1]`.split(/\s+/),
  )("%s is refused", (host) => {
    expect(() => checkUrl(`http://${host}/`, isPublicAddress)).toThrow("private or reserved");
  });

  test.each(["8.8.8.8", "172.32.0.1", "100.128.0.1", "223.255.255.255", "2606:4700::1111", "64:ff9b::8.8.8.8"])(
    "%s is public",
    (address) => expect(isPublicAddress(address)).toBe(true),
  );

  test.each(["file:///tmp/x", "ftp://example.com", "example.com/secret", ""])("%j is no web address", (url) => {
    expect(() => checkUrl(url, isPublicAddress)).toThrow("The address is not an http(s) URL.");
  });
});

describe("connecting", () => {
  const LOOPBACK = { address: "127.0.0.1", family: 4 };
  const OTHER_LOOPBACK = { address: "::1", family: 6 };
  /** Lets the test's own server play a public host. */
  const onlyTheServer = (address) => address === LOOPBACK.address;

  async function setUp(options, handle = (_request, response) => response.end("ok")) {
    const server = createServer(handle);
    const seen = { connections: 0 };
    server.on("connection", () => seen.connections++);
    await once(server.listen(0, "127.0.0.1"), "listening");
    const outbound = createOutbound({ resolve: async () => [LOOPBACK], ...options });
    onTestFinished(() => {
      outbound.close();
      server.close();
    });
    const url = `http://hook.test:${server.address().port}`;
    const request = (rest, signal = new AbortController().signal) => outbound.request({ url, ...rest }, signal);
    return { url, request, seen };
  }

  test("a name that resolves to loopback is refused, even while a trusted socket to it is open", async () => {
    const { request, seen } = await setUp();
    await expect(request()).rejects.toMatchObject({ code: "address_private" });
    expect((await request({ trusted: true })).text).toBe("ok");
    await expect(request()).rejects.toMatchObject({ code: "address_private" });
    expect(seen.connections).toBe(1);
  });

  test("one private address among a name's answers is enough", async () => {
    const { request } = await setUp({ allows: onlyTheServer, resolve: async () => [LOOPBACK, OTHER_LOOPBACK] });
    await expect(request()).rejects.toMatchObject({ code: "address_private" });
  });

  test("connects to the address that it checked, and keeps the connection", async () => {
    const answers = [[LOOPBACK], [OTHER_LOOPBACK]];
    const { request, seen } = await setUp({ allows: onlyTheServer, resolve: async () => answers.shift() });
    expect([(await request()).text, (await request()).text]).toEqual(["ok", "ok"]);
    expect([seen.connections, answers.length]).toEqual([1, 1]);
  });

  test("checks each redirect of a GET, drops headers for another origin, and gives up on a loop", async () => {
    const resolve = async (name) => [name === "inner.test" ? OTHER_LOOPBACK : LOOPBACK];
    const { url, request } = await setUp({ allows: onlyTheServer, resolve }, (incoming, response) => {
      const host = decodeURIComponent(incoming.url.slice(1));
      if (host === "") return response.end(`key: ${incoming.headers["x-key"]}`);
      const location = host === "loop" ? "/loop" : `http://${host}:${incoming.socket.localPort}/`;
      response.writeHead(302, { location }).end();
    });
    const redirectTo = (host) => request({ url: `${url}/${host}`, method: "GET", headers: { "x-key": "k" } });
    expect((await redirectTo("hook.test")).text).toBe("key: k");
    expect((await redirectTo("other.test")).text).toBe("key: undefined");
    await expect(redirectTo("inner.test")).rejects.toMatchObject({ code: "address_private" });
    await expect(redirectTo("[::1]")).rejects.toMatchObject({ code: "address_private" });
    expect((await redirectTo("loop")).status).toBe(302);
  });

  test("stops reading an endless answer", async () => {
    const { request } = await setUp({ allows: onlyTheServer }, (_request, response) => response.write("x".repeat(99)));
    expect(await request({ maxBytes: 10 })).toMatchObject({ status: 200, text: "x".repeat(10), truncated: true });
  });

  test("ends a missing answer, and a stalled one, on the caller's signal", async () => {
    const stalling = await setUp({ allows: onlyTheServer }, (_request, response) => response.write("x"));
    await expect(stalling.request({}, AbortSignal.timeout(50))).rejects.toThrow("timeout");
    const controller = new AbortController();
    const silent = await setUp({ allows: onlyTheServer }, () => controller.abort(new Error("Stopping.")));
    await expect(silent.request({}, controller.signal)).rejects.toThrow("Stopping.");
  });

  test("rejects when the server switches protocols instead of answering", async () => {
    const { request } = await setUp({ allows: onlyTheServer }, ({ socket }) =>
      socket.write("HTTP/1.1 101 Switching Protocols\r\nConnection: upgrade\r\nUpgrade: other\r\n\r\n"),
    );
    await expect(request()).rejects.toThrow("hung up");
  });
});
