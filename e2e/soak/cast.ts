/** The tabs of a run. */

import type { ClientOptions } from "tearless";
import type { BarePage } from "../bench/bare-page.ts";
import { type Actor, newActor } from "./actor.ts";
import type { Order } from "./injected/actions.ts";
import type { Run } from "./run.ts";

export interface Cast {
  clients: Actor[];
  hosts: Actor[];
  /** One of each part is never killed, and so can be measured. */
  steady: Actor[];
  mortal: Actor[];
}

export async function startCast(run: Run, browser: BarePage, url: string, options: ClientOptions): Promise<Cast> {
  const [steady, mortal]: [Actor[], Actor[]] = [[], []];
  async function start(part: string, count: number, orders: Order[]): Promise<Actor[]> {
    const names = Array.from({ length: count }, (_, index) => `${part} ${index + 1}`);
    const actors = await Promise.all(names.map((name) => newActor(run, browser, url, name, orders)));
    await Promise.all(actors.map((actor) => actor.start()));
    for (const [index, actor] of actors.entries()) (index === 0 ? steady : mortal).push(actor);
    return actors;
  }
  const join: Order = { action: "join", options };
  await start("relay", 4, [{ action: "relay", options }]);
  const [clients, hosts] = await Promise.all([
    start("client", 2, [join]),
    start("host", 2, [join, { action: "serve", via: "tor" }, { action: "serve", via: "peers" }]),
  ]);
  return { clients, hosts, steady, mortal };
}
