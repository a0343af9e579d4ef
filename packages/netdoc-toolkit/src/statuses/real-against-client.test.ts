import { expect, test } from "vitest";
import { sharedData } from "../../../netdoc/src/testing/shared-data.ts";
import { readWithBoth } from "../testing/compare-with-client.ts";

test.for([
  ["2026-01-19/consensus-microdesc-1800", "microdesc"],
  ["2026-01-19/consensus-microdesc-2000", "microdesc"],
  ["2026-02-22/consensus-microdesc", "microdesc"],
  ["testnet-0.4.9/cached-microdesc-consensus", "microdesc"],
  ["2020-02-29/consensus-ns", "ns"],
  ["testnet-0.4.9/cached-consensus", "ns"],
])("the client and the toolkit read the same fields from %s", async ([file, flavour], context) => {
  // An archive's annotations are no part of the document, and no directory server sends them.
  const text = Buffer.from(sharedData(context, file))
    .toString("latin1")
    .replace(/^(@.*\n)+/, "");
  const { client, toolkit } = await readWithBoth(new Uint8Array(Buffer.from(text, "latin1")), flavour);
  expect([client.refusal, toolkit.refusal]).toEqual([undefined, undefined]);
  expect({ ...client.view, relays: [] }).toEqual({ ...toolkit.view, relays: [] });
  const count = text.match(/^r /gm).length;
  expect([client.view.relays.length, toolkit.view.relays.length]).toEqual([count, count]);
  // One at a time, so that a failure shows one relay and not ten thousand.
  for (const [index, relay] of client.view.relays.entries()) expect(relay).toEqual(toolkit.view.relays[index]);
});
