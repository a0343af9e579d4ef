import { HOUR } from "@tearless/base";
import { fromBase64, toByteString } from "@tearless/crypto";
import { expect, test, vi } from "vitest";
import {
  bytesOf,
  describeRelay,
  makeKeys,
  makeRelay,
  publish,
  START,
} from "../../../relay/src/directory/testing/made-up-cache.ts";
import { DescriptorTable } from "./descriptor-table.ts";
import { DocumentStore } from "./document-store.ts";

test("answers the router from the latest consensus, and ignores an older one", async () => {
  const store = new DocumentStore();
  const [first, disputed] = [makeRelay(1, { ipv6: "2001:db8:0:0::1" }), makeRelay(2, { flags: "NoEdConsensus" })];
  const listener = vi.fn();
  const unsubscribe = store.onChange(listener);
  expect([store.hasConsensus, store.parameter("a", 5, 0, 9)]).toEqual([false, 5]);
  await publish(store, { relays: [first, disputed], header: ["params a=70"] });
  await publish(store, { validAfter: START - HOUR });
  expect([store.hasConsensus, store.parameter("a", 5, 0, 9)]).toEqual([true, 9]);
  expect(store.relay(first.fingerprint)).toEqual({
    ipv4: { host: first.host, port: 9001 },
    ipv6: { host: "2001:db8::1", port: 9001 },
    ed25519Identity: fromBase64(first.ed25519Identity),
  });
  expect(store.relay(disputed.fingerprint)).toMatchObject({ ed25519Identity: undefined });
  const hosts = [first.host, `::ffff:${first.host}`, "2001:DB8::1", "11.9.9.9", "name"];
  expect(hosts.map((host) => store.isRelayAddress(host))).toEqual([true, true, true, false, false]);
  expect([9001, 9002].map((port) => store.isRelayEndpoint({ host: "2001:db8::1", port }))).toEqual([true, false]);

  unsubscribe();
  await publish(store, { validAfter: START + HOUR });
  expect([store.relay(first.fingerprint), store.isRelayAddress(first.host)]).toEqual([undefined, false]);
  expect(listener).toHaveBeenCalledTimes(1);
  expect(store.certificates).toHaveLength(3);
});

test("takes no descriptor that is unlisted or whose signature was changed", async () => {
  const store = new DocumentStore();
  const own = await describeRelay(await makeKeys());
  const forged = bytesOf(
    toByteString(own.bytes).replace(/(?<=BEGIN SIGNATURE-----\n.{9})./, (old) => (old === "A" ? "B" : "A")),
  );
  await publish(store, { descriptors: [{ ...own, bytes: forged }] });
  expect(store.descriptors("ns").missing()).toEqual([own.digest]);
  expect(await store.addDescriptors("microdesc", [bytesOf("onion-key\n")])).toBe(0);
  expect(await store.addDescriptors("ns", [own.bytes, own.bytes])).toBe(1);
  expect(store.descriptors("ns").get(own.digest)).toEqual(own.bytes);
});

test("keeps the descriptors that come with one that cannot be read", async () => {
  const store = new DocumentStore();
  const own = await describeRelay(await makeKeys());
  const unreadable = bytesOf(toByteString(own.bytes).replace("\nsigning-key\n", "\nopt signing-key\n"));
  await publish(store, { descriptors: [{ ...own, bytes: unreadable }] });
  expect(await store.addDescriptors("ns", [unreadable, own.bytes])).toBe(1);
});

test.each(["\n", " "])("takes no descriptor whose signature a source has padded with %j", async (filler) => {
  const store = new DocumentStore();
  const own = await describeRelay(await makeKeys());
  const padded = bytesOf(toByteString(own.bytes).replace(/(?<=BEGIN SIGNATURE-----\n)/, filler.repeat(100_000)));
  await publish(store, { descriptors: [{ ...own, bytes: padded }] });
  expect(store.descriptors("ns").missing()).toEqual([own.digest]);
});

test.each([
  ["27 hours", 9 * HOUR, 3],
  ["28 consensuses", 20_000, 27],
])("drops a descriptor that has gone unlisted for %s", (_, interval, survived) => {
  const table = new DescriptorTable(1000);
  table.list(["a"], 0);
  table.put("a", bytesOf("text\n"));
  for (let count = 1; count <= survived; count++) table.list([], count * interval);
  expect(table.lengthOf("a")).toBe(5);
  table.list([], (survived + 1) * interval);
  expect(table.get("a")).toBeUndefined();
});

test("a full table gives up unlisted descriptors, and never listed ones", () => {
  const table = new DescriptorTable(250);
  const put = (digest) => table.put(digest, new Uint8Array(100));
  table.list(["a", "b", "c"], 0);
  expect(["a", "b", "c"].map(put)).toEqual([true, true, false]);
  table.list(["b", "c"], 1);
  expect(put("c")).toBe(true);
  expect(["a", "b", "c"].map((digest) => table.lengthOf(digest))).toEqual([0, 100, 100]);
});

test("a family line takes room once", () => {
  const table = new DescriptorTable(300);
  const digests = [..."abcdefgh"];
  const text = (digest) => bytesOf(`${digest}\nfamily ${"\xe9".repeat(100)}\nend\n`);
  table.list(digests, 0);
  for (const digest of digests) table.put(digest, text(digest));
  expect(digests.map((digest) => table.get(digest))).toEqual(digests.map(text));
});
