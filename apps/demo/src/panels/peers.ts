/** Says whether this tab has joined the peers, and whether there are enough of them. */

import type { Peers } from "tearless/peer";
import { byId, setText } from "../shared/dom.ts";
import { formatCount } from "../shared/format.ts";
import type { PeerSession } from "../shared/peer-session.ts";
import { problemOf } from "../shared/problem.ts";

const PAUSE = 3000;
/** The default of `hops`. */
const ENOUGH = 2;

export function mountPeers(session: PeerSession): void {
  const join = byId("peers-join");
  const state = byId("peers-state");
  const problem = byId("peers-problem");

  async function count(peers: Peers): Promise<void> {
    const list = await peers.list().catch(() => undefined);
    if (session.isClosed) return;
    const others = list?.filter(
      ({ kind, fingerprint }) => kind === "peer" && fingerprint !== session.relay?.fingerprint,
    );
    if (!others) setText(state, "The list of peers cannot be had. Trying again.");
    else setText(state, `Joined, with ${formatCount(others.length, "other peer")} relaying.`);
    byId("few-peers").hidden = !others || others.length >= ENOUGH;
    setTimeout(count, PAUSE, peers);
  }

  join.addEventListener("click", () => {
    problem.replaceChildren();
    session.join().catch((error: unknown) => problem.replaceChildren(problemOf(error)));
  });
  session.onJoin((peers) => {
    if (document.activeElement === join) byId("peers-title").focus();
    join.hidden = true;
    problem.replaceChildren();
    void count(peers);
  });
}
