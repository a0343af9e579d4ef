/** Starts the worker, in whichever way the page's set-up allows. docs/guide/embedding.md lists the cases. */

import { abortable, deferred, MINUTE, TorError, withDeadline } from "@tearless/base";
import { type Remote, wrap } from "comlink";
import { agreeOnVersion, PROTOCOL_VERSION } from "./worker-version.ts";

const LOAD_TIME = 2 * MINUTE;

export interface WorkerScript {
  spawn(): Worker;
  /** The last resort: a script to run from a `blob:` URL. Bundlers that do not copy a worker's file depend on it. */
  source(): Promise<{ default: string }>;
}

function workerFromText(source: string): Worker {
  const url = URL.createObjectURL(new Blob([source], { type: "text/javascript" }));
  const worker = new Worker(url, { type: "module" });
  for (const event of ["message", "error"])
    worker.addEventListener(event, () => URL.revokeObjectURL(url), { once: true });
  return worker;
}

/** For a file of dist/, which may be served from another origin. */
export function workerAt(url: URL): Worker {
  if (url.origin === location.origin) return new Worker(url, { type: "module" });
  // A worker's own script must be of the page's origin, but it may import from any other.
  return workerFromText(`import ${JSON.stringify(url.href)};`);
}

/**
 * Stands in for a worker's source, where a bundler has made `url` of its file. It works wherever a lazily imported copy
 * of that source would, because `script-src` governs `import()`, in a worker too.
 */
export function scriptThatLoads(url: URL): string {
  // A bundler that inlines the file, as Vite before version 6 does for a library, leaves a URL that few policies allow.
  const [, base64] = /^data:[^,]*;base64,(.*)/.exec(url.href) ?? [];
  if (base64) return new TextDecoder().decode(Uint8Array.from(atob(base64), (char) => char.charCodeAt(0)));
  // The page's first message comes before the file listens, so it is held until then.
  return `const held = [];
    onmessage = ({ data }) => held.push(data);
    import(${JSON.stringify(url.href)}).then(() => {
      onmessage = null;
      for (const data of held) dispatchEvent(new MessageEvent("message", { data }));
    }, reportError);`;
}

function checkEnvironment(): void {
  if (typeof Worker === "undefined") {
    throw new TorError(
      "worker-failed",
      "There are no Web Workers here. Create the client in the browser, not while rendering on a server.",
    );
  }
  if (!globalThis.isSecureContext) {
    throw new TorError(
      "insecure-context",
      "Tearless needs a secure context, for WebCrypto. Serve the page over https, or from localhost.",
    );
  }
}

/** The worker ends when `signal` aborts. */
export async function startWorker<Api>(script: WorkerScript, signal: AbortSignal): Promise<Remote<Api>> {
  checkEnvironment();
  const causes: unknown[] = [];
  for (const spawn of [script.spawn, async () => workerFromText((await script.source()).default)]) {
    let worker: Worker | undefined;
    try {
      const error = (): Error => new Error("The worker's script took too long to load.");
      return await withDeadline({ milliseconds: LOAD_TIME, error, signal }, async (own) => {
        const started = await spawn();
        worker = started;
        const failed = deferred<never>();
        started.addEventListener(
          "error",
          (event) => failed.reject(new Error(event.message ?? "The script did not load.")),
          { once: true },
        );
        const remote = wrap<{ hello(version: number): unknown }>(started);
        agreeOnVersion(await abortable(Promise.race([remote.hello(PROTOCOL_VERSION), failed.promise]), own));
        signal.addEventListener("abort", () => started.terminate());
        return remote as Remote<unknown> as Remote<Api>;
      });
    } catch (error) {
      worker?.terminate();
      signal.throwIfAborted();
      causes.push(error);
    }
  }
  // Only a worker of another release fails with a TorError, whose message says what to do.
  const mismatch = causes.find((cause) => cause instanceof TorError);
  if (mismatch) throw mismatch;
  const mend =
    "Serve all of dist/ together, and allow it in the page's worker-src (with blob: if it comes from another origin or a bundle)";
  throw new TorError("worker-failed", `The Tearless worker could not be started. ${mend}.`, { cause: causes[0] });
}
