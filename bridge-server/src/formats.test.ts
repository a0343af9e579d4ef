/** What bridges have stored in format 1. Operators hold such records: never change the fixtures. */

import { createHash } from "node:crypto";
import { cpSync, mkdirSync } from "node:fs";
import { join } from "node:path";
import { memoryPipe } from "@tearless/base";
import { fromHex } from "@tearless/crypto";
import { requestDocument } from "@tearless/directory";
import { peerOf } from "@tearless/peer/signalling";
import { expect, onTestFinished, test, vi } from "vitest";
import { startRedis } from "../../e2e/src/redis.ts";
import { INDEX_PATH, RECORD_LENGTH } from "../../packages/peer/src/files/index-record.ts";
import { circuitOver, never } from "../../packages/peer/src/testing/circuits.ts";
import { rigKeys } from "../../packages/peer/src/testing/rig.ts";
import { RedisLink } from "./peers/redis-link.ts";
import { openRedisState } from "./peers/redis-state.ts";
import { openPeerRouter } from "./peers/router.ts";
import { startBridge } from "./public.ts";
import { peerBridge, peersOf, routeTo } from "./testing/peer-rig.ts";
import REDIS from "./testing/redis.v1.json";
import { mockRelay, temporaryFolder } from "./testing/rig.ts";

const LIST_KEY = "d75a980182b10ab7d54bfed3c964073a0ee172f3daa62325af021a68f707511a";
const ROUTER = {
  fingerprint: "FC8790FEA4683BF4DB889B957F4C7BF4F83F7934",
  ed25519Identity: fromHex("294b10fe82dad83273e198344d4c3d3ee977cc3ee55e11cb10ff3cefe93c8699"),
  ntorKey: fromHex("3f5ee87ab50e82d416b13647f3a5246a8854a7f235de8d2830f4f040879fb622"),
};
const PEER = {
  fingerprint: "54084DA0C0970C3E127D80AA829CAECD94BC8814",
  ed25519Identity: fromHex("8ac4ed753c485647d7ee0f6a2e1c932d8ad9952dbdff2d1f9faa8632ab2ed7a1"),
  ntorKey: fromHex("3c46249406a55b7c28af82801357d4ae24ba2376980572242289e80a5ca39c21"),
};

test("a data directory gives the bridge its fingerprint, its list key and its router for peers", async () => {
  const [dataDirectory, authority] = [temporaryFolder(), await mockRelay()];
  const copy = (from, to) => cpSync(new URL(`${from}.v1.json`, import.meta.url), join(dataDirectory, to));
  mkdirSync(join(dataDirectory, "peers"), { mode: 0o700 });
  for (const name of ["list-key", "router-identity", "router-onion-key"]) copy(`testing/${name}`, `peers/${name}`);
  for (const name of ["identity-keys", "medium-term-keys"]) copy(`../../packages/relay/src/keys/testing/${name}`, name);
  const keys = `v3ident=${"A".repeat(40)} ${authority.target} ${"B".repeat(40)}`;
  const network = `TestingTorNetwork 1\nDirAuthority a orport=${authority.port} ${keys}`;
  const bridge = await startBridge({
    network,
    router: { dataDirectory },
    peers: { dataDirectory },
    logLevel: "silent",
  });
  onTestFinished(bridge.close);
  expect(bridge).toMatchObject({ fingerprint: "A6D3FCCBEE11D60134F01978BBEEDC36F8C86DE3", listKey: LIST_KEY });
  expect((await peersOf(routeTo(bridge.url)).list()).router).toMatchObject(ROUTER);
});

test("a Redis database gives its keys, another bridge's peer, a descriptor and the file index", async () => {
  const redis = await startRedis();
  onTestFinished(redis.stop);
  const link = new RedisLink(redis.url, { async restore() {}, onUp() {}, onDown() {} });
  await link.open();
  for (const [key, value] of Object.entries(REDIS.base64)) await link.command("SET", key, Buffer.from(value, "base64"));
  link.close();
  vi.setSystemTime(REDIS.writtenAt);
  onTestFinished(() => void vi.useRealTimers());

  const bridge = await peerBridge({ peers: { redis: redis.url } });
  expect([bridge.listKey, await bridge.list()]).toMatchObject([LIST_KEY, { router: ROUTER, peers: [PEER] }]);

  const [state, keys] = [await openRedisState({ url: redis.url, clock: Date.now, onDown() {} }), await rigKeys(0)];
  onTestFinished(state.close);
  const parts = { network: { testing: true }, state, clock: Date.now, queuedBytes: 1e7, warn: expect.fail };
  const router = await openPeerRouter({ ...parts, listed: () => peerOf(keys) });
  onTestFinished(router.close);
  const [near, far] = memoryPipe();
  router.accept(far);
  const circuit = await circuitOver(near, [router.peer], keys);
  const get = (path) => requestDocument(circuit, { path, limit: 50_000, plain: true }, never);
  const descriptor = await get("/tor/hs/3/pRrQ7bs64xcYLzYhQ3SCkVEBr1OCYde3GPN0EbghKas=");
  expect(createHash("sha256").update(descriptor).digest("hex")).toBe(
    "ea28d1c932b3d9bf05a125881f813fe4dd5c875eaefdaa2d02ea5cfd42e6e9ef",
  );
  // Its second holder has withdrawn.
  expect(await get(INDEX_PATH + "ab".repeat(32))).toEqual(new Uint8Array(RECORD_LENGTH).fill(1));
});
