import { join } from "node:path";
import { readToEnd } from "@tearless/base";
import { Client } from "@tearless/client";
import { dialTcp } from "@tearless/node";
import { afterAll, beforeAll, describe, expect, inject, onTestFinished, test, vi } from "vitest";
import { memoryStore } from "../packages/base/src/testing/memory-store.ts";
import { startBridgeProcess } from "./src/bridge-process.ts";
import {
  freePort,
  HOME_PAGE,
  relayLines,
  siteSha256,
  startTor,
  temporaryDirectory,
  watchLogs,
} from "./src/network/index.ts";
import { startPageServer } from "./src/page-server.ts";
import { setStage, TEST_PAGE } from "./src/stage.ts";

const network = inject("network");
const roleOf = ({ fingerprint }) => network.nodes.find((node) => node.fingerprint === fingerprint)?.role;

test("a C tor bridge is the only relay that is dialled, for the directory and for traffic", async () => {
  const port = await freePort();
  const lines = [...relayLines(network, "ctorbridge", port), "BridgeRelay 1", "PublishServerDescriptor 0"];
  const tor = await startTor(network, lines);
  onTestFinished(() => tor.stop());
  const logs = watchLogs({ nodes: [{ nickname: "bridge", logPath: tor.logPath }] });
  const fingerprint = await tor.control.getInfo("fingerprint");
  const store = memoryStore();
  const dial = vi.fn((_, signal) => dialTcp({ host: "127.0.0.1", port }, signal));
  const client = new Client(
    { network: network.torrc },
    { clock: Date.now, transports: [{ router: { fingerprint, host: "localhost" }, dial }], store },
    () => {},
  );
  onTestFinished(() => client.close());
  // The bridge has first to get a directory of its own.
  await vi.waitFor(() => client.ready(), { timeout: 90_000, interval: 500 });

  const url = `http://${network.site.host}:${network.site.httpPort}/`;
  const { body, route } = await client.fetch({ url, method: "GET", headers: [], redirect: "follow", integrity: "" });
  expect(new TextDecoder().decode(await readToEnd(body, 1000, "The page"))).toBe(HOME_PAGE);
  expect(route.relays).toMatchObject([{ fingerprint, port, handshake: "ntor-v3", cipher: "cgo" }, {}, {}]);
  expect(dial).toHaveBeenCalledOnce();
  const stored = [...store.records.keys()].join();
  expect(stored).toContain("directory");
  expect(stored).not.toContain("guards");
  expect(logs.warnings().filter((line) => /protocol|cell|circuit/i.test(line))).toEqual([]);
});

describe("the bridge's own router", async () => {
  const plainPort = await freePort();
  let data;
  let flags;
  let stage;
  let fingerprint;
  let line;

  beforeAll(async () => {
    data = await temporaryDirectory("bridge");
    flags = ["--router", "--data-dir", join(data.path, "keys")];
    const otherBridges = [`ws://127.0.0.1:${plainPort}`];
    stage = await setStage(network, { bridgeFlags: flags, bridgePort: await freePort(), otherBridges });
    fingerprint = stage.bridge.fingerprint;
    line = `${stage.bridge.url} ${fingerprint}`;
  });
  afterAll(async () => {
    await stage?.close();
    await data?.remove();
  });

  /** `paths` are those of the WebSockets that the worker has opened. */
  async function visit(bridge, site) {
    const page = await stage.open();
    if (site) await page.goto(site);
    onTestFinished(() => page.context().close());
    const paths = [];
    page.on("websocket", (socket) => paths.push(new URL(socket.url()).pathname));
    await page.evaluate(
      `{
      globalThis.tor = tearless.createClient(${JSON.stringify({ ...stage.options, bridge })});
      globalThis.sources = [];
      void tor.on("directory", ({ source }) => sources.push(source));
    }`,
    );
    const get = (length = 100) =>
      page.evaluate(
        (url) =>
          tor.fetch(url).then(
            async (response) => ({ hash: await sha256(await response.arrayBuffer()), ...tor.circuitOf(response) }),
            ({ code, message }) => ({ code, message }),
          ),
        `${stage.https}/bytes/${length}`,
      );
    return { get, paths, page };
  }

  test("carries 5 MB intact as the first of three hops, and no tunnel is opened", async () => {
    const logs = watchLogs(network);
    const { get, paths } = await visit(line);
    const result = await get(5_000_000);
    expect(result).toMatchObject({
      hash: siteSha256(5_000_000),
      relays: [{ fingerprint, handshake: "ntor-v3", cipher: "cgo" }, {}, {}],
    });
    expect(result.relays.map(roleOf)).toEqual([undefined, expect.any(String), "exit"]);
    expect(paths).toEqual(["/router"]);
    expect(logs.warnings()).toEqual([]);
  });

  test("serves the directory to a page that may not fetch the bundle", async () => {
    const pages = await startPageServer({
      policy: `default-src 'self'; connect-src ${stage.bridge.url}`,
      files: TEST_PAGE,
    });
    onTestFinished(() => pages.close());
    const { get, paths, page } = await visit(line, pages.url);
    expect(await get()).toMatchObject({ hash: siteSha256(100) });
    expect(await page.evaluate("sources[0]")).toBe("relay");
    expect(paths).toEqual(["/router"]);
  });

  test("still gives tunnels to a client without its fingerprint", async () => {
    const { get } = await visit(stage.bridge.url);
    expect((await get()).relays.map(roleOf)).toEqual([expect.any(String), expect.any(String), "exit"]);
  });

  test("is refused under a wrong fingerprint, with no fallback to a tunnel", async () => {
    const { get, paths } = await visit(`${stage.bridge.url} ${network.nodes[0].fingerprint}`);
    expect(await get()).toMatchObject({ code: "relay-identity", message: expect.stringContaining(fingerprint) });
    expect(new Set(paths)).toEqual(new Set(["/router"]));
  });

  test("a bridge without --router says so, and a list goes on to the next", async () => {
    const plain = await startBridgeProcess(network, { port: plainPort });
    onTestFinished(() => plain.stop());
    const wrong = `${plain.url} ${"A".repeat(40)}`;
    const alone = await visit(wrong);
    expect(await alone.get()).toMatchObject({
      code: "bridge-refused",
      message: expect.stringContaining("not an onion router"),
    });
    expect(new Set(alone.paths)).toEqual(new Set(["/router"]));
    expect((await (await visit([wrong, line])).get()).relays[0].fingerprint).toBe(fingerprint);
  });

  test("keeps its identity over a restart, and an open page goes on", async () => {
    const { get } = await visit(line);
    const before = await get();
    await stage.bridge.stop("SIGKILL");
    stage.bridge = await startBridgeProcess(network, { port: stage.bridge.port, flags });
    expect(stage.bridge.fingerprint).toBe(fingerprint);
    const after = await get();
    expect(after).toMatchObject({ hash: siteSha256(100), relays: [{ fingerprint }, {}, {}] });
    expect(after.id).not.toBe(before.id);
  });
});
