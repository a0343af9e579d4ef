import { randomBytes } from "@tearless/crypto";
import { linkSpecifiersOf } from "@tearless/protocol";
import { expect, test } from "vitest";
import { madeUpPeer } from "../testing/fake-bridge.ts";
import { PeerListSource } from "./list-source.ts";
import { planOf } from "./plan.ts";

const router = madeUpPeer();
const tabs = Array.from({ length: 3 }, () => madeUpPeer());
const [tab] = tabs;
const named = (peer) => ({ specifiers: linkSpecifiersOf(peer), ntorKey: peer.ntorKey });

function plan(request, { count = 3, isRouterAPoint = true, own = [] } = {}) {
  const peers = tabs.slice(0, count);
  const peer = (fingerprint) => [...peers, router].find((each) => each.fingerprint === fingerprint);
  const lists = new PeerListSource(undefined, Date.now, () => new Set(own));
  try {
    return planOf(
      { side: "service", purpose: "rendezvous", ...request },
      { peers, router, peer, isRouterAPoint },
      lists,
      2,
    ).ends;
  } catch (error) {
    return `${error.code}: ${error.message}`;
  }
}

test("tabs are the points where there are more than `hops`, and otherwise the router, if it can be", () => {
  const request = { purpose: "introduction" };
  expect(plan(request)).toEqual(tabs);
  expect(plan(request, { count: 2 })).toEqual([router]);
  expect(plan(request, { count: 2, isRouterAPoint: false })).toMatch(/^too-few-peers: .* needs 3 peers, .* lists 2\./);
  expect(plan({ ...request, avoid: [router.fingerprint] }, { count: 2 })).toMatch(/^no-path/);
});

test("a named tab comes after `hops` others, even if it is this page's own", () => {
  expect(plan({ to: named(tab) })).toEqual([tab]);
  expect(plan({ to: named(tab) }, { count: 2 })).toMatch(/^too-few-peers: .* needs 3 peers/);
  expect(plan({ to: named(tab) }, { own: [tab.fingerprint] })).toEqual([tab]);
});

test.each([
  ["is not listed", named(madeUpPeer()), "relay-unreachable"],
  ["has another onion key", named({ ...tab, ntorKey: randomBytes(32) }), "relay-identity"],
  ["has another Ed25519 identity", named({ ...tab, ed25519Identity: randomBytes(32) }), "relay-identity"],
  ["lacks its Ed25519 identity", named({ ...tab, ed25519Identity: undefined }), "relay-identity"],
  ["has another address", named({ ...tab, ipv4: { host: "127.0.0.1", port: 1 } }), "relay-identity"],
  ["has no identity", { ...named(tab), specifiers: [] }, "malformed"],
])("refuses a named relay that %s", (_, to, code) => {
  expect(plan({ to })).toMatch(new RegExp(`^${code}`));
});

test("refuses a relay that is named for another's role", () => {
  expect(plan({ purpose: "directory", to: named(tab) })).toMatch(/^malformed/);
  expect(plan({ to: named(router) }, { isRouterAPoint: false })).toMatch(/^malformed/);
});
