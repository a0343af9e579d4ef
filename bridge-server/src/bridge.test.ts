import { expect, onTestFinished, test } from "vitest";
import { startBridge } from "./public.ts";
import { clientOf, expectEcho, mockRelay } from "./testing/rig.ts";

test("tunnels to the authorities before it has a directory, and rejects ready() when closed without one", async () => {
  const { port, target } = await mockRelay();
  const authority = `DirAuthority a orport=${port} no-v2 v3ident=${"A".repeat(40)} ${target} ${"B".repeat(40)}`;
  const bridge = await startBridge({ network: `TestingTorNetwork 1\n${authority}`, logLevel: "silent" });
  onTestFinished(bridge.close);
  const client = clientOf(bridge.url);
  await expectEcho(await client.tunnel(target));
  expect((await client.get("/directory")).status).toBe(503);
  await bridge.close();
  await expect(bridge.ready()).rejects.toMatchObject({ code: "directory-unavailable" });
});

test("lifts the limits for one relay on a testing network", async () => {
  const { port, target } = await mockRelay();
  const authority = `DirAuthority a orport=${port} no-v2 v3ident=${"A".repeat(40)} ${target} ${"B".repeat(40)}`;
  const bridge = await startBridge({ network: `TestingTorNetwork 1\n${authority}`, logLevel: "silent" });
  onTestFinished(bridge.close);
  const tunnels = await Promise.all(Array.from({ length: 60 }, () => clientOf(bridge.url).tunnel(target)));
  expect(tunnels.map(({ status }) => status)).toEqual(Array(60).fill(101));
});

test("refuses a bad network and leaves the port free", async () => {
  const spare = await mockRelay();
  await spare.close();
  const options = {
    listen: spare.target,
    network: `TestingTorNetwork 1\nDirAuthority a v3ident=short ${spare.target}`,
  };
  for (let round = 0; round < 2; round++) {
    await expect(startBridge(options)).rejects.toMatchObject({ code: "bad-network" });
  }
});
