import { createHash } from "node:crypto";
import { expect, inject, onTestFinished, test } from "vitest";
import { startChannelAdapter } from "./src/channel-adapter.ts";
import { curlThrough, siteSha256, startTorClient, watchLogs } from "./src/network/index.ts";
import { NO_SPARE_CIRCUITS } from "./src/network/tor.ts";
import { setPeerStage } from "./src/peers.ts";
import { pathsOfUser } from "./src/relay-process.ts";

const network = inject("network");
const SIZE = 2_000_000;

test("an unmodified C tor with no directory uses a relay tab as its bridge", async () => {
  const stage = await setPeerStage(network);
  onTestFinished(() => stage.close());
  const tab = await stage.openRelay();
  const fingerprint = await tab.evaluate("relay.fingerprint");
  const adapter = await startChannelAdapter(stage.options, fingerprint);
  onTestFinished(() => adapter.close());

  const tor = await startTorClient(network, [
    "UseBridges 1",
    `Bridge 127.0.0.1:${adapter.port} ${fingerprint}`,
    "UseEntryGuards 1",
    // Each of these builds circuits of its own, which on so few relays double back.
    NO_SPARE_CIRCUITS,
    "ConfluxEnabled 0",
    "VanguardsLiteEnabled 0",
    "LearnCircuitBuildTimeout 0",
  ]);
  onTestFinished(() => tor.stop());
  const logs = watchLogs({ nodes: [{ nickname: "client", logPath: tor.logPath }] });
  const before = await tab.evaluate("relay.stats()");
  const body = await curlThrough(tor, ["--proxy-user", "tab:x", `${stage.http}/bytes/${SIZE}`]);
  const after = await tab.evaluate("relay.stats()");

  expect(createHash("sha256").update(body).digest("hex")).toBe(siteSha256(SIZE));
  const paths = await pathsOfUser(tor, "tab");
  expect(new Set(paths.map((path) => `${path[0]} ${path.length}`))).toEqual(new Set([`${fingerprint} 3`]));
  // The tab itself served the directory, so that is written but not relayed.
  expect(before.bytesWritten).toBeGreaterThan(before.bytesRelayed);
  expect(after.bytesRelayed - before.bytesRelayed).toBeGreaterThan(SIZE);
  expect(after.bytesRelayed - before.bytesRelayed).toBeLessThan(1.2 * SIZE);
  expect(adapter.bytes.fromPeer).toBeGreaterThan(SIZE);
  const connected = (await tor.control.getInfo("orconn-status")).match(/[0-9A-F]{40}/g);
  expect(new Set(connected)).toEqual(new Set([fingerprint]));
  expect(adapter.failures).toEqual([]);
  expect(logs.warnings().filter((line) => /protocol|cell/i.test(line))).toEqual([]);
});
