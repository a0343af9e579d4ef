/** The live picture of the embedded network. It is loaded, and kept up to date, only while it is in sight. */

import type { TorClient } from "tearless";
import type { Picture } from "../network/picture.ts";
import { byId } from "../shared/dom.ts";
import type { PeerSession } from "../shared/peer-session.ts";
import { problem } from "../shared/problem.ts";

const PAUSE = 1000;

export function mountNetwork(url: string, tor: TorClient, session: PeerSession): void {
  const panel = byId("network");
  const alert = byId("network-problem");
  let picture: Picture | undefined;
  let isOnScreen = false;
  let isRunning = false;

  const isSeen = (): boolean => isOnScreen && !document.hidden;

  async function follow(): Promise<void> {
    if (!isSeen()) picture?.settle();
    if (isRunning) return;
    isRunning = true;
    while (isSeen()) {
      try {
        picture ??= (await import("../network/picture.ts")).openPicture(url, tor, session);
        await picture.update();
        if (!isSeen()) picture.settle();
        alert.replaceChildren();
      } catch (error) {
        const box = problem("The picture is out of date", "It goes on once the server answers.", String(error));
        if (!alert.hasChildNodes()) alert.append(box);
      }
      await new Promise((resolve) => setTimeout(resolve, PAUSE));
    }
    isRunning = false;
  }

  panel.hidden = false;
  document.addEventListener("visibilitychange", () => void follow());
  new IntersectionObserver((entries) => {
    isOnScreen = entries.at(-1)?.isIntersecting ?? false;
    void follow();
  }).observe(panel);
}
