import { abortable, deferred, TorError } from "@tearless/base";
import { expect, test, vi } from "vitest";
import { portStream } from "../port-stream.ts";
import { workerLink } from "../worker-link.ts";
import { fileCalls } from "./file-calls.ts";

const remote = vi.hoisted(() => ({ share: undefined }));
vi.mock("../start-worker.ts", () => ({ startWorker: async () => remote }));

/** Aborts a share that has reached the worker, which then ends it with `answer`. */
async function abortedShare(answer) {
  const controller = new AbortController();
  remote.share = async (_, port) => {
    const { signal } = portStream(port);
    controller.abort(new Error("enough"));
    await abortable(deferred().promise, signal).catch(() => {});
    return answer();
  };
  const link = workerLink(
    {},
    vi.fn(async () => {}),
    vi.fn(),
  );
  return fileCalls(link)
    .share(new Blob(["a"]), { signal: controller.signal })
    .finally(link.close);
}

test("a share that was aborted too late to stop it does not reject", async () => {
  const file = { hash: "00", size: 1 };
  expect(await abortedShare(async () => file)).toBe(file);
});

test("a share that an abort has stopped rejects with the signal's reason", async () => {
  await expect(abortedShare(() => Promise.reject(new TorError("timeout", "No.")))).rejects.toThrow("enough");
});
