/** A part in the run, played by one tab after another over the same storage. Its calls go into the record. */

import { abortable, SECOND, sleep } from "@tearless/base";
import type { BarePage } from "../bench/bare-page.ts";
import type { Order, Via } from "./injected/actions.ts";
import type { Outcome } from "./injected/results.ts";
import { CALL_BOUND } from "./judge.ts";
import { type Call, failureOf, succeeded } from "./record.ts";
import type { Run } from "./run.ts";
import { openTab, type Tab } from "./tab.ts";

const SLOW = 15 * SECOND;
const START_ATTEMPTS = 30;

export interface Actor {
  readonly name: string;
  /** There is none from a kill until the next has begun its part. */
  tab: Tab | undefined;
  addresses: Partial<Record<Via, string>>;
  /** What it shares, newest first. */
  files: { hash: string; size: number }[];
  start(): Promise<void>;
}

/** Returns when the call has settled, or has passed its bound. */
export async function perform(run: Run, tab: Tab, kind: string, lane: string, order: Order): Promise<Call> {
  const call: Call = { kind, lane, size: order.size, start: run.now() };
  run.calls.push(call);
  const bound = AbortSignal.timeout(CALL_BOUND + SECOND);
  try {
    call.outcome = await abortable(tab.evaluate<Outcome>(`act(${JSON.stringify(order)})`), bound);
  } catch (error) {
    if (!tab.killed.aborted && !bound.aborted) throw error;
    call.outcome = tab.killed.aborted ? "tab killed" : { failure: { text: "It had not settled." } };
  }
  call.end = run.now();
  const [time, failure] = [call.end - call.start, failureOf(call)];
  const ending = failure ? `failed with ${failure.code ?? failure.text}` : "ended";
  if (failure || time > SLOW) run.log(`  ${kind} (${lane}) ${ending} after ${(time / SECOND).toFixed(1)} s`);
  return call;
}

/** Each of its tabs begins with `orders`, and repeats one that fails: the bridge may be down just then. */
export async function newActor(
  run: Run,
  browser: BarePage,
  url: string,
  name: string,
  orders: Order[],
): Promise<Actor> {
  const { browserContextId } = await browser.send<{ browserContextId: string }>("Target.createBrowserContext");
  // See WEBRTC_PERMISSIONS.
  await browser.send("Browser.grantPermissions", { permissions: ["audioCapture"], browserContextId });
  const actor: Actor = {
    name,
    tab: undefined,
    addresses: {},
    files: [],
    async start() {
      const tab = await openTab(browser, { url, browserContextId }, (text) => run.noteError(`${name}, ${text}`));
      for (const order of orders) {
        for (let attempt = 1; !succeeded(await perform(run, tab, order.action, name, order)); attempt++) {
          if (attempt === START_ATTEMPTS) throw new Error(`${name} could not ${order.action}.`);
          await sleep(3 * SECOND);
        }
      }
      actor.addresses = await tab.evaluate("addresses");
      actor.tab = tab;
    },
  };
  return actor;
}
