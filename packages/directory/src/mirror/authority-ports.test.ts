import { expect, test } from "vitest";
import { authorities, bytesOf, publish } from "../../../relay/src/directory/testing/made-up-cache.ts";
import { authorityDirPorts, DocumentStore } from "./document-store.ts";

test("an authority's DirPort counts as a way back into the network", async () => {
  const store = new DocumentStore();
  const header = authorities.map(({ identity }, at) => `dir-source a ${identity} a.example 192.0.2.${at} 80 443`);
  await publish(store, { header });
  expect([80, 81].map((port) => store.isRelayEndpoint({ host: "192.0.2.1", port }))).toEqual([true, false]);
});

test("takes the DirPort of a relay only if it is flagged as an authority, and has one", () => {
  const entry = (host, port, ...rest) => [`r name id 2038-01-01 00:00:00 ${host} 9001 ${port}`, ...rest, ""].join("\n");
  const text =
    entry("192.0.2.1", 9030, "m digest", "s Fast Running") +
    entry("192.0.2.2", 9030, "a [2001:db8::2]:9001", "m digest", "s Authority Running") +
    entry("192.0.2.3", 80, "m digest", "s Authority") +
    entry("192.0.2.4", 0, "m digest", "s Authority Running");
  expect(authorityDirPorts({ signedPart: bytesOf(text) })).toEqual([
    { host: "192.0.2.2", port: 9030 },
    { host: "192.0.2.3", port: 80 },
  ]);
});
