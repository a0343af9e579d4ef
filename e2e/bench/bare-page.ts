/**
 * A page in a Chromium that nothing watches. Playwright has every WebSocket message copied to it in base64, which costs
 * more than decrypting it, and which no visitor's browser does.
 */

import { spawn } from "node:child_process";
import { EventEmitter, once } from "node:events";
import type { Readable, Writable } from "node:stream";
import { type Deferred, deferred, SECOND, withDeadline } from "@tearless/base";
import { FLAGS, findChromium } from "../src/chromium.ts";
import { temporaryDirectory } from "../src/network/index.ts";
import { poll } from "../src/network/poll.ts";

export interface BareTab {
  /** Runs a script in the page, and awaits its value. */
  evaluate<T>(expression: string): Promise<T>;
}

export interface BarePage extends BareTab {
  /** The same URL again. In the first tab's context it comes to the front, and hides the others. */
  openTab(browserContextId?: string): Promise<BareTab>;
  /** A DevTools command, for the browser or for one of its sessions. */
  send<T>(method: string, params?: object, sessionId?: string): Promise<T>;
  /** The DevTools events by name, each with its parameters and its session. */
  events: EventEmitter;
  close(): Promise<void>;
}

/** Returns when the page has `tearless`. */
export async function openBarePage(url: string, extraFlags: readonly string[] = []): Promise<BarePage> {
  const profile = await temporaryDirectory("chromium");
  const flags = [...FLAGS, ...extraFlags, "--headless", "--remote-debugging-pipe", `--user-data-dir=${profile.path}`];
  if (process.getuid?.() === 0) flags.push("--no-sandbox");
  // Chromium ends when these pipes close.
  const child = spawn(findChromium(), flags, { stdio: ["ignore", "ignore", "ignore", "pipe", "pipe"] });
  const exited = once(child, "exit");
  const [commands, replies] = [child.stdio[3] as Writable, child.stdio[4] as Readable];
  const pending = new Map<number, Deferred<never>>();
  const events = new EventEmitter();
  let [lastId, unread] = [0, ""];
  commands.on("error", () => {});
  replies.setEncoding("utf8").on("data", (text: string) => {
    const messages = (unread + text).split("\0");
    unread = messages.pop() ?? "";
    for (const { id, result, error, method, params, sessionId } of messages.map((message) => JSON.parse(message))) {
      if (method) events.emit(method, params, sessionId);
      else if (error) pending.get(id)?.reject(new Error(error.message));
      else pending.get(id)?.resolve(result as never);
      pending.delete(id);
    }
  });

  const send: BarePage["send"] = (method, params, sessionId) => {
    const reply = deferred<never>();
    pending.set(++lastId, reply);
    commands.write(`${JSON.stringify({ id: lastId, method, params, sessionId })}\0`);
    return Promise.race([reply.promise, exited.then(() => Promise.reject(new Error("Chromium has ended.")))]);
  };

  async function openTab(browserContextId?: string): Promise<BareTab> {
    const { targetId } = await send<{ targetId: string }>("Target.createTarget", { url, browserContextId });
    const { sessionId } = await send<{ sessionId: string }>("Target.attachToTarget", { targetId, flatten: true });

    async function evaluate<T>(expression: string): Promise<T> {
      type Outcome = { result: { value: T; description?: string }; exceptionDetails?: unknown };
      const params = { expression, awaitPromise: true, returnByValue: true };
      const { result, exceptionDetails } = await send<Outcome>("Runtime.evaluate", params, sessionId);
      if (exceptionDetails) throw new Error(result.description);
      return result.value;
    }

    const error = (): Error => new Error("The page did not load.");
    await withDeadline({ milliseconds: 30 * SECOND, error }, (signal) => poll(signal, () => evaluate("void tearless")));
    return { evaluate };
  }

  return {
    ...(await openTab()),
    openTab,
    send,
    events,
    async close() {
      commands.end();
      await exited;
      await profile.remove();
    },
  };
}
