import { DAY } from "@tearless/base";
import { expect, onTestFinished, test } from "vitest";
import { verifyList } from "../../../packages/peer/src/signalling/list.ts";
import { startFakeBridge } from "../../../packages/peer/src/testing/fake-bridge.ts";

test("signs a list that clients take, as soon as a clock that was ahead is corrected", async () => {
  const now = Date.now();
  let ahead = DAY;
  const { signalling, close } = await startFakeBridge({ clock: () => now + ahead });
  onTestFinished(close);
  await expect(verifyList(await signalling.list(), undefined, now)).rejects.toMatchObject({ code: "clock-skew" });
  ahead = 0;
  expect((await verifyList(await signalling.list(), undefined, now)).list.validAfter).toBe(now);
});
