import { expect, it, onTestFinished } from "vitest";
import { PeerClient } from "../client/index.ts";
import { startRig } from "../testing/rig.ts";
import { memoryFileStore } from "./index.ts";
import { sample, sha256Of } from "./testing/sample.ts";

const NO_TOR = `TestingTorNetwork 1\nDirAuthority none orport=1 no-v2 v3ident=${"A".repeat(40)} 127.0.0.1:1 ${"B".repeat(40)}`;

it("needs only two relays and the router, and finds nothing once the file is unshared", async () => {
  const rig = await startRig({ relays: 2 });
  const settings = { network: NO_TOR, listKey: rig.listKey };
  const [holder, visitor] = [0, 1].map(
    () => new PeerClient(settings, { ...rig.platform(), files: memoryFileStore() }, () => {}),
  );
  onTestFinished(async () => {
    await Promise.all([holder.close(), visitor.close()]);
    await rig.close();
  });
  const { blob, hash } = sample(600_000);
  await holder.files.share(blob);
  const response = await visitor.files.download(hash);
  expect(sha256Of(new Uint8Array(await response.arrayBuffer()))).toBe(hash);
  await holder.files.unshare(hash);
  await expect(visitor.files.download(hash)).rejects.toMatchObject({ code: "file-not-found" });
});
