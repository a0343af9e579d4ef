/** Real circuits whose far ends a test drives, on fake timers. */

import { setMaxListeners } from "node:events";
import { sleep } from "@tearless/base";
import type { Directory, Relay } from "@tearless/directory";
import { Circuit } from "@tearless/protocol";
import { afterEach, beforeEach, vi } from "vitest";
import { EXIT, makeDirectory, makeRelay, seeded } from "../../../directory/src/testing/directories.ts";
import { never, ScriptedRelays } from "../../../protocol/src/testing/scripted-relay.ts";
import { chooseRelay, pathFrom } from "../path/choose.ts";
import type { PathRequest } from "../pool/builder.ts";
import { CircuitPool } from "../pool/pool.ts";
import { TrackedCircuit } from "../tunnel/tracked-circuit.ts";

export { never };

/** Relays 0 to 9 are guards, and 10 to 29 exits. */
export const relays = Array.from({ length: 30 }, (_, index) =>
  makeRelay(index, index < 10 ? {} : { ...EXIT, lines: [`p accept 80,443${index < 12 ? ",22,25,6000-6009" : ""}`] }),
);
export const directory: Directory = await makeDirectory(relays);

export function useFakeTime(): void {
  setMaxListeners(0);
  setMaxListeners(0, never);
  beforeEach(() => void vi.useFakeTimers({ toFake: ["setTimeout", "clearTimeout", "Date", "performance"] }));
  afterEach(() => void vi.useRealTimers());
}

export const pass = (milliseconds = 0) => vi.advanceTimersByTimeAsync(milliseconds);

/** Shows how a promise stands, without waiting for it. */
export function watch<T>(promise: Promise<T>): { value?: T; error?: unknown } {
  const outcome = {};
  promise.then(
    (value) => Object.assign(outcome, { value }),
    (error) => Object.assign(outcome, { error }),
  );
  return outcome;
}

export async function firstHop(): Promise<{ far: ScriptedRelays; circuit: Circuit }> {
  const far = new ScriptedRelays();
  const circuit = await Circuit.create(far.link, far.handshake(), never);
  void circuit.closed.then(() => far.link.close());
  return { far, circuit };
}

/** A pool whose every build takes `buildTime`, and fails with `failure` if that is set. */
export function scriptedPool(listed = directory) {
  const random = seeded(1);
  const build = async (request: PathRequest): Promise<TrackedCircuit> => {
    world.requests.push(request);
    if (world.buildTime > 0) await sleep(world.buildTime);
    if (world.failure) throw world.failure;
    const context = { ...request, directory: listed, testing: false, random };
    const path = pathFrom(context, chooseRelay(context, "guard", []), 3);
    if (!Array.isArray(path)) throw path;
    const { far, circuit } = await firstHop();
    const tracked = new TrackedCircuit(world.built.length, circuit, path[0], () => {});
    world.built.push(Object.assign(tracked, { far }));
    for (const relay of path.slice(1) as Relay[]) await tracked.extend(relay, far.handshake(), never);
    return tracked;
  };
  const world = {
    buildTime: 0,
    failure: undefined as unknown,
    requests: [] as PathRequest[],
    built: [] as (TrackedCircuit & { far: ScriptedRelays })[],
    pool: new CircuitPool(build, () => Date.now()),
    open: () => world.built.filter(({ circuit }) => circuit.isOpen),
    preemptive: () => world.open().filter((circuit) => circuit.info().site === undefined),
  };
  return world;
}
