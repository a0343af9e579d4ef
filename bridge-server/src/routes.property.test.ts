import { connect, isIP } from "node:net";
import { formatEndpoint, formatIp } from "@tearless/base";
import fc from "fast-check";
import { expect, onTestFinished, test } from "vitest";
import { outcomeOf, runs, splitter } from "../../packages/base/src/testing/properties.ts";
import { chooseEncoding } from "./download.ts";
import { parseTarget } from "./routes.ts";
import { serve } from "./server.ts";
import { settingsOf } from "./settings/options.ts";
import { bundleOf, mockRelay } from "./testing/rig.ts";
import { anyAddress, damaged } from "./testing/texts.ts";

const endpoint = fc.record({ host: anyAddress.map(formatIp), port: fc.nat(65_535) }, { noNullPrototype: true });

test("a target comes back from its text, percent-encoded or not", () => {
  fc.assert(
    fc.property(endpoint, (given) => {
      const text = formatEndpoint(given);
      expect([parseTarget(text), parseTarget(encodeURIComponent(text))]).toEqual([given, given]);
    }),
  );
});

test("a damaged target is refused, or is an IP address, which needs no look-up", async () => {
  await fc.assert(
    fc.asyncProperty(damaged(endpoint.map(formatEndpoint).map(encodeURIComponent)), async (text) => {
      const { value } = await outcomeOf(16, () => parseTarget(text));
      if (value) expect([isIP(value.host) > 0, parseTarget(formatEndpoint(value))]).toEqual([true, value]);
    }),
  );
});

test("a damaged Accept-Encoding gets no encoding that it does not name", () => {
  fc.assert(
    fc.property(damaged(fc.constantFrom("gzip, deflate, br", "br;q=0.5, gzip;q=1.0", "*;q=0.1")), (header) => {
      const encoding = chooseEncoding(header);
      expect(encoding === "identity" || header.toLowerCase().includes(encoding) || header.includes("*")).toBe(true);
    }),
  );
});

async function setUp() {
  const relay = await mockRelay();
  const limits = { requestRate: Infinity, requestRatePerAddress: Infinity, requestRatePerRelay: Infinity };
  const errors = [];
  const server = await serve(settingsOf({ limits, trustProxy: ["127.0.0.1"] }), {
    error: (fields) => errors.push(fields),
  });
  onTestFinished(server.close);
  await server.publish({ targets: new Set([relay.target]), bundle: bundleOf(Buffer.from("bundle")) });
  const headers = "Host: localhost\r\nOrigin: http://localhost\r\nX-Forwarded-For: 192.0.2.1\r\nIf-None-Match: *";
  const requestFor = (path) => `GET ${path} HTTP/1.1\r\n${headers}\r\n\r\n`;
  const statuses = { [`/relay/${relay.target}`]: 426, "/directory": 304, "/healthz": 200, "/metrics": 403, "/": 404 };
  async function statusOf(chunks) {
    const socket = connect(new URL(server.url).port, "127.0.0.1");
    let answer = "";
    socket.on("error", () => {}).on("data", (chunk) => (answer += chunk));
    const closed = new Promise((resolve) => socket.on("close", () => resolve(answer)));
    for (const chunk of chunks) await new Promise((sent) => socket.setNoDelay().write(chunk, sent));
    socket.end();
    return Number(/^HTTP\/1\.1 (\d+)/.exec(await closed)?.[1]);
  }
  return { path: fc.constantFrom(...Object.keys(statuses)), requestFor, statuses, statusOf, errors };
}

test("a request gets the same answer however it is split", async () => {
  const { path, requestFor, statuses, statusOf } = await setUp();
  await fc.assert(
    fc.asyncProperty(path, splitter, async (given, split) => {
      expect(await statusOf(split(Buffer.from(requestFor(given))))).toBe(statuses[given]);
    }),
    runs(30),
  );
});

test("a damaged request is answered or dropped, and causes no error in the bridge", async () => {
  const { path, requestFor, statusOf, errors } = await setUp();
  await fc.assert(
    fc.asyncProperty(damaged(path.map(requestFor)), async (text) => {
      const status = await statusOf([Buffer.from(text, "latin1")]);
      expect([200, 304, 400, 403, 404, 405, 426, "dropped"]).toContain(status || "dropped");
      expect(errors).toEqual([]);
    }),
  );
});
