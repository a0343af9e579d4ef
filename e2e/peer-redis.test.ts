/** Two bridges on one Redis, with tabs at each. */

import { afterAll, beforeAll, expect, inject, test } from "vitest";
import { type BridgeProcess, startBridgeProcess } from "./src/bridge-process.ts";
import { type PeerStage, setPeerStage } from "./src/peers.ts";
import { type Redis, startRedis } from "./src/redis.ts";

const network = inject("network");
let redis: Redis;
let second: BridgeProcess;
let stage: PeerStage;

beforeAll(async () => {
  redis = await startRedis();
  second = await startBridgeProcess(network, { flags: ["--peers", "--redis", redis.url] });
  stage = await setPeerStage(network, { bridgeFlags: ["--redis", redis.url], otherBridges: [second.url] });
});

afterAll(async () => {
  await Promise.all([stage?.close(), second?.stop()]);
  await redis?.stop();
});

function listStatuses() {
  const statusOf = async ({ httpUrl }) => (await fetch(`${httpUrl}/peers/list`, { method: "HEAD" })).status;
  return expect.poll(() => Promise.all([stage.bridge, second].map(statusOf)), { timeout: 30_000 });
}

test("a file goes from a tab at one bridge to a tab at the other, before and after Redis restarts", async () => {
  const atSecond = { bridge: second.url };
  const relays = await Promise.all([{}, atSecond, atSecond].map((options) => stage.openRelay(options)));
  const holder = await stage.openPeers();
  const hash = await holder.evaluate(async () => {
    const parts = Array.from({ length: 8 }, () => crypto.getRandomValues(new Uint8Array(65_536)));
    return (await peers.share(new Blob(parts))).hash;
  });
  const download = async () => {
    const page = await stage.openPeers(atSecond);
    return page.evaluate(async (wanted) => sha256(await (await peers.download(wanted)).arrayBuffer()), hash);
  };
  expect(await download()).toBe(hash);

  await redis.stop();
  await listStatuses().toEqual([503, 503]);
  await redis.start();
  await listStatuses().toEqual([200, 200]);
  // A new tab has no link, list or descriptor from before.
  expect(await download()).toBe(hash);
  const stats = await Promise.all(relays.map((page) => page.evaluate(() => relay.stats())));
  expect(stats.map(({ isListed }) => isListed)).toEqual([true, true, true]);
  expect(stats.reduce((sum, { bytesRelayed }) => sum + bytesRelayed, 0)).toBeGreaterThan(2 * 8 * 65_536);
});
