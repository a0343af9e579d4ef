/** Kills at random. Several of these loops run at once, so faults overlap. */

import { SECOND, sleep } from "@tearless/base";
import type { Run } from "./run.ts";
import type { Traffic } from "./traffic.ts";
import type { Victim } from "./victims.ts";

export interface Plague {
  name: string;
  victims: Victim[];
  /** The mean time from one victim's return to the next kill. */
  pause: number;
  /** The time of the run after which nothing is killed. */
  until: number;
}

/** Returns when the last victim is back. */
export async function inflict(run: Run, traffic: Traffic, { name, victims, pause, until }: Plague): Promise<void> {
  const random = run.random(name);
  // The first kill comes in time, however short the run.
  let wait = random.between(0, Math.floor(Math.min(pause, (until - run.now()) / 2)));
  for (; run.now() + wait < until; wait = random.between(0, 2 * pause)) {
    await sleep(wait);
    traffic.hurry();
    await sleep(random.between(50, 700));
    const victim = random.pick(victims);
    run.kills.push({ kind: victim.kind, time: run.now() });
    run.log(`Killing ${victim.name} (${victim.kind})`);
    await victim.kill();
    await sleep(random.between(SECOND, 15 * SECOND));
    await victim.revive();
    run.log(`Back: ${victim.name}`);
  }
}
