import { HOUR } from "@tearless/base";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { liftedForTesting } from "./settings/options.ts";
import { bridgeTo, eventually, expectEcho, mockRelay } from "./testing/rig.ts";

/** The upgrade and a plain GET of its URL get the same status, and any page can read the latter's reason. */
async function expectRefused(bridge, target, status, options) {
  const upgrade = await bridge.tunnel(target, options);
  const plain = await bridge.get(`/relay/${target}`, options);
  expect([upgrade.status, plain.status]).toEqual([status, status]);
  expect(plain.text).toMatch(/^[ -~]+\n$/);
  expect(plain.headers["content-type"]).toMatch(/^text\/plain/);
  expect(plain.headers["access-control-allow-origin"]).toBe("*");
  if (status === 403) return;
  for (const { headers } of [upgrade, plain]) expect(headers["retry-after"]).toMatch(/^[1-9]\d*$/);
}

const from = (localAddress) => ({ localAddress });
const forwarded = (chain) => ({ headers: { "X-Forwarded-For": chain } });

describe("targets", () => {
  test("refuses what the directory does not list, however it is written, and dials nothing", async () => {
    const [listed, other] = [await mockRelay(), await mockRelay()];
    const bridge = await bridgeTo([listed]);
    const hosts = ["localhost", "127.1", "2130706433", "127.0.0.01", "[::ffff:127.0.0.1]"];
    const spellings = hosts.map((host) => `${host}:${listed.port}`);
    for (const target of [
      other.target,
      ...spellings,
      "",
      "%",
      `${listed.target}/`,
      `${listed.target}@${other.target}`,
    ]) {
      await expectRefused(bridge, target, 403);
    }
    await expectEcho(await bridge.tunnel(listed.target));
    expect([listed.sockets.length, other.sockets.length]).toEqual([1, 0]);
  });

  test("takes IPv6 in brackets, in any spelling and percent-encoded", async () => {
    const relay = await mockRelay(undefined, "::1");
    const bridge = await bridgeTo([relay]);
    for (const target of [relay.target, encodeURIComponent(relay.target), `[0:0::0001]:${relay.port}`]) {
      await expectEcho(await bridge.tunnel(target));
    }
  });

  test("follows the newest directory, and leaves open tunnels alone", async () => {
    const [first, second] = [await mockRelay(), await mockRelay()];
    const bridge = await bridgeTo([first]);
    const tunnel = await bridge.tunnel(first.target);
    await bridge.publish({ targets: new Set([second.target]) });
    await expectRefused(bridge, first.target, 403);
    await expectEcho(await bridge.tunnel(second.target));
    await expectEcho(tunnel);
  });

  test("answers a plain GET with 426, without dialling or using up the rate", async () => {
    const relay = await mockRelay();
    const bridge = await bridgeTo([relay], { limits: { requestRatePerAddress: 1 } });
    const { status, headers } = await bridge.get(`/relay/${relay.target}`);
    expect([status, headers["access-control-allow-origin"]]).toEqual([426, "*"]);
    await expectEcho(await bridge.tunnel(relay.target));
    expect(relay.sockets).toHaveLength(1);
  });

  test("neither dials nor takes a slot for a bad handshake", async () => {
    const relay = await mockRelay();
    const bridge = await bridgeTo([relay], { limits: { connections: 1 } });
    const headers = { Connection: "Upgrade", Upgrade: "websocket" };
    expect((await bridge.get(`/relay/${relay.target}`, { headers })).status).toBe(400);
    await expectEcho(await bridge.tunnel(relay.target));
    expect(relay.sockets).toHaveLength(1);
  });
});

test.each([
  {
    origins: undefined,
    allowed: ["http://localhost:3000", "https://app.localhost", "http://127.9.8.7:1", "http://[::1]:80", undefined],
    refused: ["https://a.example", "null", "", "http://localhost.example", "http://127.0.0.1.example", "file://"],
  },
  {
    origins: ["HTTPS://A.Example:443/", "chrome-extension://abc"],
    allowed: ["https://a.example", "chrome-extension://abc", undefined],
    refused: ["http://a.example", "https://a.example:8443", "https://b.a.example", "http://localhost", "null"],
  },
  { origins: ["*"], allowed: ["https://a.example", "null", undefined], refused: [] },
])("with origins $origins, admits only $allowed", async ({ origins, allowed, refused }) => {
  const relay = await mockRelay();
  const bridge = await bridgeTo([relay], { origins });
  for (const origin of refused) await expectRefused(bridge, relay.target, 403, { headers: { origin } });
  for (const origin of allowed) await expectEcho(await bridge.tunnel(relay.target, { origin }));
  expect(relay.sockets).toHaveLength(allowed.length);
});

describe("limits", () => {
  test.each([
    ["connectionsPerAddress", 429, 101],
    ["requestRatePerAddress", 429, 101],
    ["connections", 503, 503],
    ["requestRate", 503, 503],
  ])("at the limit on %s, answers %i, and %i to another address", async (limit, status, otherStatus) => {
    const [relay, spared] = [await mockRelay(), await mockRelay()];
    const bridge = await bridgeTo([relay, spared], { limits: { [limit]: 2 } });
    await bridge.serve(Buffer.from("bundle"));
    const tunnels = [await bridge.tunnel(relay.target), await bridge.tunnel(relay.target)];
    await expectRefused(bridge, spared.target, status);
    expect(await bridge.get("/directory")).toMatchObject({ status, headers: { "access-control-allow-origin": "*" } });
    expect((await bridge.tunnel(relay.target, from("127.0.0.2"))).status).toBe(otherStatus);
    expect((await bridge.get("/healthz")).status).toBe(200);
    for (const tunnel of tunnels) await expectEcho(tunnel);
    expect(spared.sockets).toHaveLength(0);
  });

  test("admits exactly the limit out of a burst, and frees a slot on close", async () => {
    const relay = await mockRelay();
    const bridge = await bridgeTo([relay], { limits: { connectionsPerAddress: 5 } });
    const burst = await Promise.all(Array.from({ length: 40 }, () => bridge.tunnel(relay.target)));
    expect(burst.map(({ status }) => status).sort()).toEqual([...Array(5).fill(101), ...Array(35).fill(429)]);
    burst.find(({ socket }) => socket).socket.close();
    await eventually(async () => (await bridge.tunnel(relay.target)).status).toBe(101);
  });

  test("lets one address open 400 tunnels at once by default, where relays set no limit", async () => {
    const relay = await mockRelay();
    const bridge = await bridgeTo([relay], { limits: liftedForTesting() });
    await Promise.all(Array.from({ length: 400 }, async () => expectEcho(await bridge.tunnel(relay.target))));
    expect(await bridge.metric("tunnels")).toBe(400);
  });

  test("ignores X-Forwarded-For from a peer that is not trusted", async () => {
    const relay = await mockRelay();
    const bridge = await bridgeTo([relay], { trustProxy: ["127.0.0.2"], limits: { connectionsPerAddress: 1 } });
    expect((await bridge.tunnel(relay.target, forwarded("198.51.100.1"))).status).toBe(101);
    await expectRefused(bridge, relay.target, 429, forwarded("198.51.100.2"));
  });

  test("behind a trusted proxy, counts the rightmost untrusted entry, and IPv6 by /64", async () => {
    const relay = await mockRelay();
    const options = { trustProxy: ["127.0.0.0/8", "10.0.0.0/8"], limits: { connectionsPerAddress: 1 } };
    const bridge = await bridgeTo([relay], options);
    for (const [chain, status] of [
      ["198.51.100.1", 101],
      ["203.0.113.9, 198.51.100.1", 429],
      ["198.51.100.1:4711, 10.1.2.3", 429],
      ["::ffff:198.51.100.1", 429],
      ["198.51.100.1, 198.51.100.2", 101],
      ["2001:db8:0:1::1", 101],
      ["[2001:db8:0:1:ffff::2]:443", 429],
      ["2001:db8:0:2::1", 101],
      ["198.51.100.3, unknown", 101],
      ["198.51.100.4, unknown", 429],
    ]) {
      expect((await bridge.tunnel(relay.target, forwarded(chain))).status, chain).toBe(status);
    }
  });

  test("does not hold a trusted proxy to one address's sockets", async () => {
    const relay = await mockRelay();
    const bridge = await bridgeTo([relay], {
      trustProxy: ["127.0.0.1"],
      limits: { ...liftedForTesting(), connectionsPerAddress: 1 },
    });
    for (let host = 0; host < 80; host++) {
      expect((await bridge.tunnel(relay.target, forwarded(`198.51.100.${host}`))).status).toBe(101);
    }
  });
});

describe("limits for one relay", () => {
  test.each([{ connectionsPerRelay: 4 }, { requestRatePerRelay: 1, requestBurstPerRelay: 4 }])(
    "with %j, answers 429 beyond an address's share and 503 beyond the whole, on any port",
    async (limits) => {
      const [relay, otherPort, elsewhere] = [
        await mockRelay(),
        await mockRelay(),
        await mockRelay(undefined, "127.0.0.9"),
      ];
      const bridge = await bridgeTo([relay, otherPort, elsewhere], { limits: { ...limits, relayShare: 50 } });
      await bridge.serve(Buffer.from("bundle"));
      for (const visitor of [from("127.0.0.1"), from("127.0.0.2")]) {
        for (let count = 0; count < 2; count++) await expectEcho(await bridge.tunnel(relay.target, visitor));
        await expectRefused(bridge, otherPort.target, 429, visitor);
      }
      await expectRefused(bridge, otherPort.target, 503, from("127.0.0.3"));
      await expectEcho(await bridge.tunnel(elsewhere.target));
      expect((await bridge.get("/directory")).status).toBe(200);
      expect([relay.sockets.length, otherPort.sockets.length]).toEqual([4, 0]);
    },
  );

  test("counts every spelling of an address as one relay, and frees its place on close", async () => {
    const relay = await mockRelay(undefined, "::1");
    const bridge = await bridgeTo([relay], { limits: { connectionsPerRelay: 1 } });
    const { socket } = await bridge.tunnel(relay.target);
    await expectRefused(bridge, `[0:0::0001]:${relay.port}`, 503, from("127.0.0.2"));
    socket.close();
    await eventually(async () => (await bridge.tunnel(relay.target)).status).toBe(101);
  });

  test("by default lets a dozen tabs in, stops their address short of the whole, and still admits another", async () => {
    const relay = await mockRelay();
    const bridge = await bridgeTo([relay]);
    const burst = await Promise.all(Array.from({ length: 60 }, () => bridge.tunnel(relay.target)));
    const admitted = burst.filter(({ status }) => status === 101).length;
    expect(admitted).toBeGreaterThanOrEqual(12);
    expect(admitted).toBeLessThanOrEqual(16);
    await expectEcho(await bridge.tunnel(relay.target, from("127.0.0.2")));
  });
});

describe("other routes", () => {
  test("stops serving the directory when it expires, until the next comes", async () => {
    const bridge = await bridgeTo([]);
    const validUntil = Date.now() + HOUR;
    await bridge.serve(Buffer.from("bundle"), { validUntil });
    const now = vi.spyOn(Date, "now").mockReturnValue(validUntil);
    onTestFinished(() => now.mockRestore());
    const { status, headers } = await bridge.get("/directory");
    expect(status).toBe(200);
    now.mockReturnValue(validUntil + 1);
    for (const options of [{}, { method: "HEAD" }, { headers: { "If-None-Match": headers.etag } }]) {
      const refusal = { status: 503, headers: { "cache-control": "no-store", "retry-after": "1" } };
      expect(await bridge.get("/directory", options)).toMatchObject(refusal);
    }
    await bridge.serve(Buffer.from("next"));
    expect((await bridge.get("/directory")).text).toBe("next");
  });

  test("is healthy only with a live directory", async () => {
    const bridge = await bridgeTo([]);
    expect((await bridge.get("/healthz")).status).toBe(503);
    await bridge.serve(Buffer.from("bundle"));
    expect((await bridge.get("/healthz?x=1")).status).toBe(200);
    expect((await bridge.get("/healthz", { headers: { Connection: "Upgrade", Upgrade: "h2c" } })).text).toBe("ok\n");
    await bridge.serve(Buffer.from("bundle"), { validUntil: Date.now() - 1 });
    expect((await bridge.get("/healthz")).status).toBe(503);
  });

  test("refuses other paths and methods", async () => {
    const bridge = await bridgeTo([]);
    expect((await bridge.get("/")).status).toBe(404);
    expect(await bridge.get("/directory", { method: "POST" })).toMatchObject({
      status: 405,
      headers: { allow: "GET, HEAD" },
    });
  });

  test("counts tunnels, bytes and refusals, and names no address", async () => {
    const relay = await mockRelay();
    const bridge = await bridgeTo([relay]);
    await expectEcho(await bridge.tunnel(relay.target));
    await bridge.tunnel(relay.target, { origin: "https://a.example" });
    await bridge.get("/metrics");
    const { text, headers } = await bridge.get("/metrics");
    const lines = ["tunnels 1", "tunnels_opened_total 1", 'refusals_total{reason="origin"} 1'];
    for (const line of [...lines, 'bytes_total{direction="up"} 4', 'bytes_total{direction="down"} 4']) {
      expect(text).toContain(`\ntearless_bridge_${line}\n`);
    }
    expect(text).not.toMatch(/127\.0\.0\.1|example/);
    expect(headers).not.toHaveProperty("access-control-allow-origin");
  });

  test.each([
    [{}, { Host: "localhost:80" }, 200],
    [{}, { Host: "bridge.example" }, 403],
    [{}, { "X-Forwarded-For": "127.0.0.1" }, 403],
    [{}, { Forwarded: "for=198.51.100.1" }, 403],
    [{ trustProxy: ["127.0.0.1"] }, { "X-Forwarded-For": "198.51.100.1" }, 403],
    [{ metricsFrom: ["127.0.0.1"] }, { Host: "bridge.example" }, 200],
    [{ metricsFrom: ["127.0.0.1", "10.0.0.1"] }, { "X-Forwarded-For": "10.0.0.1" }, 403],
    [{ metricsFrom: ["10.0.0.0/8"], trustProxy: ["127.0.0.1"] }, { "X-Forwarded-For": "10.0.0.1" }, 200],
    [{ metricsFrom: ["10.0.0.0/8"], trustProxy: ["127.0.0.1"] }, { "X-Forwarded-For": "10.0.0.1, 203.0.113.1" }, 403],
  ])("with %j, answers /metrics and %j with %i", async (options, headers, status) => {
    const bridge = await bridgeTo([], options);
    expect((await bridge.get("/metrics", { headers })).status).toBe(status);
  });
});
