import { once } from "node:events";
import { createServer } from "node:net";
import { DAY } from "@tearless/base";
import { decodeBundle, encodeBundle } from "@tearless/directory";
import { afterAll, beforeAll, beforeEach, describe, expect, inject, onTestFinished, test } from "vitest";
import { bytesOf, makeBundle, makeRelay, torrc } from "../packages/directory/src/testing/directories.ts";
import { startBridgeProcess } from "./src/bridge-process.ts";
import { startHostileBridge } from "./src/hostile-bridge.ts";
import { freePort, HOME_PAGE, listen } from "./src/network/index.ts";
import { startPageServer } from "./src/page-server.ts";
import { setStage, TEST_PAGE } from "./src/stage.ts";

const network = inject("network");
const [deadPort, pickyPort] = [await freePort(), await freePort()];
const [dead, picky] = [deadPort, pickyPort].map((port) => `ws://127.0.0.1:${port}`);
const silentServer = createServer((socket) => socket.resume().on("error", () => {}));
const silent = `ws://127.0.0.1:${await listen(silentServer)}`;
const hostile = await startHostileBridge(() => stage.bridge.url);
let stage;
let wsOnly;

beforeAll(async () => {
  stage = await setStage(network, { otherBridges: [hostile.url, dead, picky, silent] });
  wsOnly = await startPageServer({ policy: `default-src 'self'; connect-src ${stage.bridge.url}`, files: TEST_PAGE });
});
afterAll(() => Promise.all([stage?.close(), hostile.close(), wsOnly?.close(), silentServer.close()]));
beforeEach(() => {
  hostile.misbehaviour = {};
});

async function attempt(url, options) {
  const page = await stage.openClient(options);
  onTestFinished(() => page.context().close());
  return page.evaluate((url) => failure(tor.fetch(url).then((response) => response.arrayBuffer())), url);
}

describe("a hostile bridge", () => {
  const through = (misbehaviour, path = "/", options = {}) => {
    hostile.misbehaviour = misbehaviour;
    return attempt(stage.https + path, { bridge: hostile.url, ...options });
  };
  const editing = (edit) => ({
    bundle: (bytes) => encodeBundle({ ...decodeBundle(bytes), ...edit(decodeBundle(bytes)) }),
  });
  const replace = (bytes, before, after) => bytesOf(Buffer.from(bytes).toString("latin1").replace(before, after));

  test("carries a fetch while it behaves", async () => expect(await through({})).toEqual({ code: "no failure" }));

  test("cannot alter the consensus", async () => {
    const edit = ({ consensus }) => ({ consensus: replace(consensus, "\nw Bandwidth=", "$&9") });
    expect(await through(editing(edit))).toMatchObject({ code: "consensus-bad-signature" });
  });

  test("cannot pass a consensus that one of three authorities signed", async () => {
    const edit = ({ consensus }) => ({ consensus: replace(consensus, /(-----END SIGNATURE-----\n).*/s, "$1") });
    expect(await through(editing(edit))).toMatchObject({ code: "consensus-under-signed" });
  });

  test("cannot replay an expired consensus", async () => {
    const bundle = () => encodeBundle(makeBundle([makeRelay(0)], { validAfter: Date.now() - 2 * DAY }));
    expect(await through({ bundle }, "/", { network: torrc })).toMatchObject({ code: "consensus-expired" });
  });

  test("cannot swap a microdescriptor's onion key", async () => {
    const edit = ({ microdescriptors: [first, ...rest] }) => ({
      microdescriptors: [
        { ...first, head: replace(first.head, /ntor-onion-key .{8}/, "ntor-onion-key AAAAAAAA") },
        ...rest,
      ],
    });
    expect(await through(editing(edit))).toMatchObject({ code: "microdescriptor-mismatch" });
  });

  test("cannot connect the client to another relay than it dialled", async () => {
    const target = (asked) => `127.0.0.1:${network.nodes.find((node) => !asked.endsWith(`:${node.orPort}`)).orPort}`;
    expect(await through({ target })).toMatchObject({ code: "relay-identity" });
  });

  test("cannot flip a bit in a download", async () => {
    const tamper = (message, before) => {
      if (before > 200_000) message[message.length - 1] ^= 1;
    };
    expect(await through({ tamper }, "/bytes/2000000")).toMatchObject({
      code: "http-truncated",
      cause: "tls-bad-record",
    });
  });

  test("is passed over for the next bridge when its bundle is bad", async () => {
    const misbehaviour = editing(({ consensus }) => ({ consensus: replace(consensus, "\nw Bandwidth=", "$&9") }));
    expect(await through(misbehaviour, "/", { bridge: [hostile.url, stage.bridge.url] })).toEqual({
      code: "no failure",
    });
  });

  test("gains nothing by holding microdescriptors back: the relays supply them", async () => {
    expect(await through(editing(() => ({ microdescriptors: [] })))).toEqual({ code: "no failure" });
  });
});

describe("each failure names its cause", () => {
  const { httpsPort } = network.site;
  test.each([
    ["a refused connection", `https://site.test:${deadPort}/`, "connection-refused", /site\.test:\d+.*refused/],
    ["an unknown host", "https://nowhere.test/", "host-not-found", /nowhere\.test.*no such host/],

    [
      "a certificate for another name",
      `https://a.b.site.test:${httpsPort}/`,
      "certificate-name-mismatch",
      /a\.b\.site\.test/,
    ],
    ["a scheme that is not HTTP", "ftp://site.test/", "bad-argument", /ftp/],
  ])("%s", async (_, url, code, message) => {
    expect(await attempt(url)).toMatchObject({ name: "TorError", code, message: expect.stringMatching(message) });
  });

  test("a site whose root is not trusted", async () => {
    expect(await attempt(stage.https, { extraRoots: [] })).toMatchObject({ code: "certificate-untrusted" });
  });

  test.each([
    ["is not running", dead, /no connection could be made/],
    ["never answers", silent, /too slow|did not answer/],
  ])("a bridge that %s", async (_, bridge, message) => {
    const error = await attempt(stage.https, { bridge });
    expect(error).toMatchObject({ code: "bridge-unreachable", message: expect.stringContaining(bridge) });
    expect(error.message).toMatch(message);
  });

  test("a bridge that does not allow the page's origin", async () => {
    const bridge = await startBridgeProcess(network, { port: pickyPort, flags: ["--origin", "https://other.example"] });
    onTestFinished(() => bridge.stop());
    expect(await attempt(stage.https, { bridge: picky })).toMatchObject({
      code: "bridge-refused",
      message: expect.stringMatching(/origin/i),
    });
  });

  test("a bad network description", async () => {
    expect(await attempt(stage.https, { network: "DirAuthority nonsense" })).toMatchObject({ code: "bad-network" });
  });
});

test("the next bridge serves when the first is down", async () => {
  expect(await attempt(stage.https, { bridge: [dead, stage.bridge.url] })).toEqual({ code: "no failure" });
});

test("a policy that allows only the bridge's WebSocket is enough", async () => {
  const page = await stage.chromium.browser.newPage();
  await page.goto(wsOnly.url);
  const fetched = page.evaluate(
    async ({ options, https }) => (await tearless.createClient(options).fetch(https)).text(),
    {
      options: stage.options,
      https: stage.https,
    },
  );
  expect(await fetched).toBe(HOME_PAGE);
});

test("the bridge is no open proxy", async () => {
  const status = async (port) => (await fetch(`${stage.bridge.httpUrl}/relay/127.0.0.1:${port}`)).status;
  const [authority] = network.nodes;
  const ports = [
    network.site.httpPort,
    authority.dirPort,
    authority.controlPort,
    ...network.nodes.map((node) => node.orPort),
  ];
  expect(await Promise.all(ports.map(status))).toEqual([403, 403, 403, ...network.nodes.map(() => 426)]);
});

test("none of those failures led to a direct request or a name look-up", async () => {
  // A failure by way of each host, so that all are contacted even if no other test ran.
  hostile.misbehaviour = { bundle: (genuine) => genuine.fill(0), target: () => undefined };
  const failures = [stage.bridge.url, hostile.url, dead, picky].map((bridge) =>
    attempt("https://nowhere.test/", { bridge }),
  );
  expect(await Promise.all(failures)).toMatchObject(Array(4).fill({ name: "TorError" }));
  await Promise.all([once(silentServer, "connection"), stage.openClient({ bridge: silent })]);
  await (await stage.open()).goto(wsOnly.url);

  const allowed = [stage.pages.url, wsOnly.url, stage.bridge.url, hostile.url, dead, picky, silent];
  expect((await stage.chromium.close()).page.hosts).toEqual(allowed.map((url) => new URL(url).host).sort());
});
