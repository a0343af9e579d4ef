import { abortable, deferred } from "@tearless/base";
import { localBackend } from "@tearless/client";
import { expose, wrap } from "comlink";
import { expect, onTestFinished, test, vi } from "vitest";
import { sendReports } from "./report-port.ts";
import { workerBackend } from "./worker-backend.ts";
import { backendCalls } from "./worker-calls.ts";
import { workerLink } from "./worker-link.ts";

const worker = vi.hoisted(() => ({ remote: undefined }));
vi.mock("./start-worker.ts", async (original) => ({
  ...(await original()),
  startWorker: async () => worker.remote,
}));

/** The page's backend, joined over real ports to a client that `make` gives. */
function backendFor(make) {
  const { port1, port2 } = new MessageChannel();
  const events = [];
  let backend;
  const start = (reports) => {
    backend = localBackend(make(sendReports(reports)));
  };
  expose({ ...backendCalls(() => backend), start }, port1);
  worker.remote = wrap(port2);
  const link = workerLink(
    {},
    (remote, reports) => remote.start(reports),
    (name) => events.push(name),
  );
  onTestFinished(() => {
    link.close();
    port1.close();
  });
  return { events, ...workerBackend(link) };
}

test("a method that the client gains reaches it with no code in between, and its events come before its answer", async () => {
  const { invoke, events } = backendFor((report) => ({
    async double({ number }) {
      report("status", {});
      return 2 * number;
    },
  }));
  expect([await invoke("double", { number: 21 }), events]).toEqual([42, ["status"]]);
});

test("the caller's abort reaches such a method", async () => {
  const [begun, aborted] = [deferred(), deferred()];
  const { invoke } = backendFor(() => ({
    hang(_, signal) {
      begun.resolve();
      return abortable(deferred().promise, signal).catch(aborted.resolve);
    },
  }));
  const caller = new AbortController();
  const hanging = invoke("hang", undefined, caller.signal);
  await begun.promise;
  caller.abort(new Error("enough"));
  await expect(hanging).rejects.toThrow("enough");
  expect((await aborted.promise).message).toBe("enough");
});
