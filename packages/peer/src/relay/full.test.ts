import { MINUTE, memoryPipe } from "@tearless/base";
import { DEFAULT_LIMITS } from "@tearless/bridge-server";
import { expect, onTestFinished, test, vi } from "vitest";
import { channelTo, circuitOver, circuitThrough } from "../testing/circuits.ts";
import { startRig } from "../testing/rig.ts";

// The real numbers would cost a hundred link handshakes.
vi.mock("./limits.ts", async (original) => {
  const real = await original();
  const routerLimits = (given) => {
    const { bandwidth, limits } = real.routerLimits(given);
    return { bandwidth, limits: { ...limits, links: 3 } };
  };
  return { ...real, routerLimits, LINKS_WHEN_BUSY: 2 };
});

test("a full relay refuses calls, still extends, and gives up only links that have stood idle", async () => {
  const rig = await startRig({ relays: 3 });
  onTestFinished(rig.close);
  const [full, second, third] = rig.relays;
  let now = performance.now();
  const clock = vi.spyOn(performance, "now").mockImplementation(() => now);
  onTestFinished(() => clock.mockRestore());
  const refusesCalls = () => expect(channelTo(rig, full)).rejects.toMatchObject({ code: "ice-failed" });

  const kept = await circuitThrough(rig, [full.peer]);
  const left = await circuitThrough(rig, [full.peer, second.peer]);
  now += MINUTE;
  await refusesCalls();
  left.close();
  await vi.waitFor(() => expect(second.stats().circuits).toBe(0), 20_000);
  await refusesCalls();

  // The call takes the place of one idle link, and the extension that of the other.
  now += MINUTE;
  await circuitThrough(rig, [full.peer, third.peer]);
  expect(full.stats()).toMatchObject({ links: 3, circuits: 2, neighbours: [third.fingerprint] });
  expect(kept.link.isOpen).toBe(true);
  await refusesCalls();
});

test("the bridge's router takes a link while one address holds all its connections there in silence", async () => {
  const { router, close } = await startRig({ relays: 0 });
  onTestFinished(close);
  const connect = () => {
    const [near, far] = memoryPipe();
    router.accept(far);
    return near;
  };
  for (let count = 0; count < DEFAULT_LIMITS.connectionsPerAddress; count++) connect();
  await circuitOver(connect(), [router.peer]);
  expect(router.stats()).toMatchObject({ circuits: 1 });
});
