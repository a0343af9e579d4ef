/** The "Relay for others" switch, and what the relay carries. */

import type { Relay } from "tearless/peer";
import { byId, setText } from "../shared/dom.ts";
import { formatBytes, formatCount } from "../shared/format.ts";
import type { PeerSession } from "../shared/peer-session.ts";
import { problemOf } from "../shared/problem.ts";
import { Speedometer } from "../shared/speed.ts";

const PAUSE = 500;

export function mountRelay(session: PeerSession): void {
  const toggle = byId("relay-switch");
  const state = byId("relay-state");
  const traffic = byId("relay-traffic");
  const problem = byId("relay-problem");
  let isWanted = false;
  let isSwitching = false;

  function want(isOn: boolean): void {
    isWanted = isOn;
    toggle.ariaChecked = String(isOn);
    void follow();
  }

  function fail(error: unknown): void {
    problem.replaceChildren(problemOf(error));
    want(false);
  }

  async function watch(relay: Relay, speedometer: Speedometer): Promise<void> {
    try {
      const { isListed, bytesRelayed, circuits, links } = await relay.stats();
      if (session.relay !== relay) return;
      const speed = speedometer.read(bytesRelayed, performance.now()) ?? 0;
      setText(state, isListed ? "On, while this tab is open." : "Out of touch with the bridge. Trying again.");
      const counts = `${formatCount(circuits, "circuit")} · ${formatCount(links, "link")}`;
      setText(traffic, `${formatBytes(bytesRelayed)} relayed · ${formatBytes(speed)}/s · ${counts}`);
      setTimeout(watch, PAUSE, relay, speedometer);
    } catch (error) {
      if (session.relay === relay) fail(error);
    }
  }

  /** One start or stop at a time, until the relay is as the switch says. */
  async function follow(): Promise<void> {
    if (isSwitching) return;
    isSwitching = true;
    while (isWanted !== (session.relay !== undefined)) {
      setText(state, isWanted ? "Starting." : "Stopping.");
      traffic.replaceChildren();
      try {
        if (isWanted) void watch(await session.startRelay(), new Speedometer());
        else await session.stopRelay();
      } catch (error) {
        fail(error);
      }
    }
    if (!isWanted) setText(state, "Off.");
    isSwitching = false;
  }

  toggle.addEventListener("click", () => {
    problem.replaceChildren();
    want(!isWanted);
  });
}
