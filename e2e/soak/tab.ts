/** One life of a tab: it runs scripts, reports its own and its workers' errors, and can be measured and killed. */

import { abortable } from "@tearless/base";
import type { BarePage } from "../bench/bare-page.ts";
import { eventually } from "../src/hosting-page.ts";
import type { Reading } from "./injected/results.ts";

export interface Tab {
  /** Aborts when it is killed. */
  readonly killed: AbortSignal;
  evaluate<T>(expression: string): Promise<T>;
  /** For the page, and for each worker by its script's name. */
  read(): Promise<[name: string, reading: Reading][]>;
  /** A heap snapshot of the page and of each worker, as DevTools loads it. */
  snapshots(): AsyncIterable<[name: string, text: string]>;
  /** A tab that is closed sees `pagehide`. One whose process ends says nothing to anybody. */
  kill(how: "closed" | "crashed"): Promise<void>;
}

interface Thrown {
  exceptionDetails: { text: string; exception?: { description?: string } };
}
const describe = ({ exceptionDetails: { text, exception } }: Thrown): string => `${text} ${exception?.description}`;

export async function openTab(
  { send, events }: BarePage,
  target: { url: string; browserContextId: string },
  onError: (text: string) => void,
): Promise<Tab> {
  const { targetId } = await send<{ targetId: string }>("Target.createTarget", target);
  const { sessionId: page } = await send<{ sessionId: string }>("Target.attachToTarget", { targetId, flatten: true });
  const names = new Map([[page, "page"]]);
  const killing = new AbortController();
  let hasCrashed = false;
  const chunks: string[] = [];

  const listeners = Object.entries({
    "Target.attachedToTarget"({ sessionId, targetInfo }: { sessionId: string; targetInfo: { url: string } }) {
      names.set(sessionId, targetInfo.url.replace(/^.*\/|\.js$/g, ""));
      // This also reports what has been thrown before. It fails if the worker has ended meanwhile.
      send("Runtime.enable", {}, sessionId).catch(() => {});
    },
    "Target.detachedFromTarget": ({ sessionId }: { sessionId: string }) => names.delete(sessionId),
    "Runtime.exceptionThrown": (thrown: Thrown, session: string) =>
      onError(`${names.get(session)}: ${describe(thrown)}`),
    "HeapProfiler.addHeapSnapshotChunk": ({ chunk }: { chunk: string }) => chunks.push(chunk),
    "Inspector.targetCrashed"(_: unknown, session: string) {
      if (session !== page) return;
      hasCrashed = true;
      if (!killing.signal.aborted) onError("page: It crashed.");
    },
  }).map(([event, handle]) => {
    const listener = (params: unknown, session: string): unknown =>
      names.has(session) && handle(params as never, session);
    events.on(event, listener);
    return () => events.off(event, listener);
  });

  async function evaluate<T>(expression: string, session = page): Promise<T> {
    const params = { expression, awaitPromise: true, returnByValue: true };
    const reply = send<{ result: { value: T } } | Thrown>("Runtime.evaluate", params, session);
    const answer = await abortable(reply, killing.signal);
    if ("exceptionDetails" in answer) throw new Error(describe(answer));
    return answer.result.value;
  }

  async function read([session, name]: [string, string]): Promise<[string, Reading]> {
    await send("HeapProfiler.collectGarbage", {}, session);
    const usage = await send<{ usedSize: number; backingStorageSize: number }>("Runtime.getHeapUsage", {}, session);
    const counts = await evaluate<Omit<Reading, "heap">>("probe()", session);
    return [name, { ...counts, heap: usage.usedSize + usage.backingStorageSize }];
  }

  await send("Runtime.enable", {}, page);
  await send("Target.setAutoAttach", { autoAttach: true, waitForDebuggerOnStart: false, flatten: true }, page);
  await eventually(() => evaluate("void tearless"));
  return {
    killed: killing.signal,
    evaluate,
    read: () => Promise.all([...names].map(read)),
    async *snapshots() {
      for (const [session, name] of [...names]) {
        await send("HeapProfiler.takeHeapSnapshot", {}, session);
        yield [name, chunks.splice(0).join("")];
      }
    },
    async kill(how) {
      killing.abort();
      if (how === "crashed") {
        send("Page.navigate", { url: "chrome://kill" }, page).catch(() => {});
        await eventually(() => hasCrashed || Promise.reject(new Error("The tab's process has not ended.")));
      }
      await send("Target.closeTarget", { targetId });
      for (const stop of listeners) stop();
    },
  };
}
