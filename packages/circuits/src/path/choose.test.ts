import { expect, test } from "vitest";
import { verifyBundle } from "../../../directory/src/bundle.ts";
import {
  EXIT,
  makeBundle,
  makeDirectory,
  makeRelay,
  network,
  seeded,
} from "../../../directory/src/testing/directories.ts";
import { describedShare } from "../../../directory/src/usability.ts";
import { chooseRelay } from "./choose.ts";

const WEB = { port: 443, ipv6: false };

/** The percentage of draws that each relay gets, in the order given. */
async function shares(fields, position, { target = WEB, after, testing = false, ...options } = {}) {
  const relays = fields.map((each, index) => makeRelay(index, each));
  const directory = await makeDirectory(relays, options);
  const others = after === undefined ? [] : [directory.describe(directory.status(relays[after].fingerprint))];
  const context = { directory, testing, target, random: seeded(1) };
  const drawn = Array.from({ length: 5000 }, () => chooseRelay(context, position, others).fingerprint);
  return relays.map(({ fingerprint }) => drawn.filter((each) => each === fingerprint).length / 50);
}
const about = (...percentages) => percentages.map((value) => (value === 0 ? 0 : expect.closeTo(value, -0.7)));

test("relays are drawn by bandwidth, and evenly if none has any", async () => {
  expect(await shares([{ bandwidth: 100 }, { bandwidth: 300 }, { bandwidth: 0 }], "middle")).toEqual(about(25, 75, 0));
  expect(await shares([{ bandwidth: 9 }, { bandwidth: 0 }, { bandwidth: 0 }], "middle", { after: 0 })).toEqual(
    about(0, 50, 50),
  );
});

test("the consensus's position weights scale the bandwidth", async () => {
  const footer = ["bandwidth-weights Wdb=10000 Web=10000 Wgb=10000 Wmb=10000 Wmd=0 Wme=0 Wmg=2500 Wmm=10000"];
  expect(await shares([{}, { flags: "Fast Running Valid" }, EXIT], "middle", { footer })).toEqual(about(20, 80, 0));
});

test("a guard has the flags Guard, Fast, Stable and V2Dir, and counts as Running and Valid", async () => {
  const all = "Fast Guard Running Stable V2Dir Valid";
  const lacking = all.split(" ").map((flag) => ({ flags: all.replace(flag, "") }));
  expect(await shares([{}, ...lacking], "guard")).toEqual(about(33, 0, 0, 33, 0, 0, 33));
});

test("an exit allows the port, and is neither BadExit nor MiddleOnly", async () => {
  const exits = [
    EXIT,
    { ...EXIT, lines: ["p reject 25,443", "p6 accept 443"] },
    { ...EXIT, flags: `BadExit ${EXIT.flags}` },
    { ...EXIT, flags: `MiddleOnly ${EXIT.flags}` },
    {},
  ];
  expect(await shares(exits, "exit")).toEqual(about(100, 0, 0, 0, 0));
  expect(await shares(exits, "exit", { target: { port: 443, ipv6: true } })).toEqual(about(0, 100, 0, 0, 0));
  await expect(shares(exits, "exit", { target: { port: 25, ipv6: false } })).rejects.toMatchObject({
    code: "no-path",
    message: "No exit relay allows port 25.",
  });
});

test("a long-lived port needs Stable relays", async () => {
  const relays = [{}, { flags: "Fast Running Valid" }];
  expect(await shares(relays, "middle")).toEqual(about(50, 50));
  expect(await shares(relays, "middle", { target: { port: 22, ipv6: false } })).toEqual(about(100, 0));
});

test("a path has no two relays of one family or subnet", async () => {
  const id = (index) => `$${makeRelay(index).fingerprint}`;
  const relays = [
    {
      host: "20.1.1.1",
      ipv6: "2001:db8:1::1",
      lines: [`family ${id(1)} ${id(5)} Relay6`, "family-ids ed25519:a ed25519:b"],
    },
    { lines: [`family ${id(0)}`] },
    { lines: ["family-ids ed25519:b"] },
    { host: "20.1.200.1" },
    { ipv6: "2001:db8:ffff::1" },
    // Only one side claims this one, so it does not count.
    { host: "20.2.1.1", ipv6: "2001:db9::1", lines: ["family-ids ed25519:c"] },
    { lines: [`family ${id(0).toLowerCase()}=relay0`] },
  ];
  expect(await shares(relays, "middle", { after: 0 })).toEqual(about(0, 0, 0, 0, 0, 100, 0));
  expect(await shares(relays, "middle", { after: 0, testing: true })).toEqual(about(0, 0, 0, 33, 33, 33, 0));
});

test("a position weight counts for its scale at most", async () => {
  const footer = ["bandwidth-weights Wdb=10000 Web=10000 Wgb=10000 Wmb=10000 Wmd=0 Wme=0 Wmg=90000 Wmm=10000"];
  expect(await shares([{}, { flags: "Fast Running Valid" }], "middle", { footer })).toEqual(about(50, 50));
});

test("a relay at a private address is used on a testing network only", async () => {
  const relays = [{}, { host: "192.168.0.1" }];
  expect(await shares(relays, "guard")).toEqual(about(100, 0));
  expect(await shares(relays, "guard", { testing: true })).toEqual(about(50, 50));
});

test("without exits, the described share of middle relays stands in for theirs", async () => {
  const bundle = makeBundle([makeRelay(0), makeRelay(1, { flags: "Fast Running Valid" })]);
  const half = { ...bundle, microdescriptors: bundle.microdescriptors.slice(0, 1) };
  expect(describedShare(await verifyBundle(half, network, Date.now()))).toBe(0.25);
});
