/** Hosts the text of a field as an onion service, and counts the requests for it. */

import type { OnionService, TorClient } from "tearless";
import { byId, setText } from "../shared/dom.ts";
import { formatCount } from "../shared/format.ts";
import { problemOf } from "../shared/problem.ts";

const MAX_SHOWN_LENGTH = 80;

const NOTES = {
  off: "",
  starting: "Publishing the address. That can take a minute.",
  reachable: "Online, for as long as this tab is open.",
  unreachable: "Out of reach for now. Trying again.",
};

/** `visit` fetches a URL in the other panel. */
export function mountHost(tor: TorClient, visit: (url: string) => void): void {
  const toggle = byId("host-toggle");
  const text = byId<HTMLTextAreaElement>("host-text");
  const problem = byId("host-problem");
  let current: AbortController | undefined;
  let service: OnionService | undefined;
  let count = 0;

  function show(state: keyof typeof NOTES): void {
    setText(toggle, state === "off" ? "Start hosting" : "Stop hosting");
    setText(byId("host-state"), NOTES[state]);
    setText(byId("host-address"), service ? `http://${service.address}/` : "");
    byId("hosted").hidden = !service;
  }

  function showRequests(latest: string): void {
    setText(byId("host-count"), formatCount(count, "request"));
    setText(byId("host-latest"), latest.length > MAX_SHOWN_LENGTH ? `${latest.slice(0, MAX_SHOWN_LENGTH)}…` : latest);
  }

  function answer({ method, url }: Request): Response {
    const { pathname, search } = new URL(url);
    count++;
    showRequests(`${method} ${pathname}${search}`);
    const headers = { "Content-Type": "text/plain; charset=utf-8", "X-Content-Type-Options": "nosniff" };
    if (method !== "GET" && method !== "HEAD")
      return new Response(null, { status: 405, headers: { Allow: "GET, HEAD" } });
    if (pathname !== "/") return new Response("There is no such page.\n", { status: 404, headers });
    return new Response(`${text.value}\n`, { statusText: "OK", headers });
  }

  function stop(): void {
    current?.abort();
    current = service = undefined;
    show("off");
  }

  async function start(): Promise<void> {
    current = new AbortController();
    const { signal } = current;
    count = 0;
    problem.replaceChildren();
    showRequests("");
    show("starting");
    try {
      const onReachable = (reachable: boolean): void => show(reachable ? "reachable" : "unreachable");
      service = await tor.serve(answer, { signal, onReachable });
      show("reachable");
    } catch (error) {
      if (signal.aborted) return;
      stop();
      problem.append(problemOf(error));
    }
  }

  toggle.addEventListener("click", () => (current ? stop() : void start()));
  byId("host-visit").addEventListener("click", () => visit(`http://${service?.address}/`));
}
