/** Notices that `npm start` has stopped or started again. Each start has a new bridge, and a local network new keys. */

import { button, byId } from "./shared/dom.ts";
import { problem } from "./shared/problem.ts";

const PAUSE = 2000;
const ANSWER_TIME = 5000;

/** It rejects only if the server does not answer. */
export async function readConfig(signal: AbortSignal | null = null): Promise<string> {
  return (await fetch("config.json", { cache: "no-store", signal })).text();
}

/** The page's policy names the old bridge, so nothing short of a reload can mend it. */
export function watchForRestart(config: string, onRestart: (notice: HTMLElement) => void): void {
  const notice = byId("server-stopped");
  async function check(): Promise<void> {
    const current = await readConfig(AbortSignal.timeout(ANSWER_TIME)).catch(() => undefined);
    notice.hidden = current !== undefined;
    if (current === undefined || current === config) return void setTimeout(check, PAUSE);
    const box = problem("The demo was started again", "This page has its old settings. Reload it.");
    box.append(button("Reload", () => location.reload()));
    onRestart(box);
  }
  setTimeout(check, PAUSE);
}
