/** The address field, and the answer to a fetch: status, timing, headers and a preview. */

import type { TorClient } from "tearless";
import { button, byId, element, setText } from "../shared/dom.ts";
import { formatBytes, formatDuration } from "../shared/format.ts";
import type { PeerSession } from "../shared/peer-session.ts";
import { readSample, showSample } from "../shared/preview.ts";
import { problemOf } from "../shared/problem.ts";
import { AddressError, parseAddress } from "../shared/typed-input.ts";
import type { CircuitPanel } from "./circuit.ts";
import type { DownloadsPanel } from "./downloads.ts";

const MAX_HEADERS = 200;
/** More than this would push the preview out of sight, so they start folded. */
const FEW_HEADERS = 8;

export interface SampleLink {
  readonly label: string;
  readonly url: string;
  readonly download?: boolean;
}

export interface FetchContext {
  readonly tor: TorClient;
  readonly session: PeerSession;
  readonly samples: readonly SampleLink[];
  readonly circuit: CircuitPanel;
  readonly downloads: DownloadsPanel;
}

function showHeaders(response: Response): HTMLElement {
  const headers = [...response.headers];
  const shown = headers.slice(0, MAX_HEADERS);
  const rows = shown.flatMap(([name, value]) => [element("dt", "", name), element("dd", "", value)]);
  const count = shown.length < headers.length ? `the first ${shown.length} of ${headers.length}` : headers.length;
  const details = element(
    "details",
    "",
    element("summary", "", `Headers (${count})`),
    element("dl", "headers", ...rows),
  );
  details.open = headers.length <= FEW_HEADERS;
  return details;
}

/** Returns the function that fetches a URL as if it had been typed. */
export function mountFetch({ tor, session, samples, circuit, downloads }: FetchContext): (url: string) => void {
  const address = byId<HTMLInputElement>("address");
  const outcome = byId("outcome");
  const timing = byId("timing");
  const view = byId("response");
  const problem = byId("fetch-problem");
  const stop = byId("stop");
  let current: AbortController | undefined;

  function readAddress(): URL | undefined {
    problem.replaceChildren();
    address.ariaInvalid = null;
    try {
      const url = parseAddress(address.value);
      address.value = url.href;
      return url;
    } catch (error) {
      if (!(error instanceof AddressError)) throw error;
      problem.append(problemOf(error));
      address.ariaInvalid = "true";
      address.focus();
      return undefined;
    }
  }

  /** A later fetch takes the panel over, so this checks after each wait that it still has it. */
  async function show(url: URL, own: AbortController, viaPeer: boolean): Promise<void> {
    const started = performance.now();
    const elapsed = (): string => formatDuration(performance.now() - started);
    const client = viaPeer ? await session.join() : tor;
    const response = await client.fetch(url, { signal: own.signal });
    if (current !== own) return;
    const answered = `Answer after ${elapsed()}`;
    const status = `${response.status} ${response.statusText.slice(0, 60)}`.trim();
    outcome.replaceChildren(element("strong", response.status < 400 ? "badge" : "badge bad", status));
    setText(timing, answered);
    circuit.follow(new URL(response.url), viaPeer, client.circuitOf(response));
    if (response.redirected) view.append(element("p", "quiet", `Redirected to ${response.url}`));
    view.append(showHeaders(response));

    const sample = await readSample(response, (length) => {
      if (current === own) setText(timing, `${answered} · ${formatBytes(length)} so far`);
    });
    if (current !== own) return;
    const extent = sample.end === "whole" ? "" : "first ";
    setText(timing, `${answered} · ${extent}${formatBytes(sample.bytes.length)} in ${elapsed()}`);
    view.append(...showSample(sample, response.headers.get("content-type") ?? ""));
    if (typeof sample.end === "object") throw sample.end.error;
  }

  async function fetchAddress(viaPeer = false): Promise<void> {
    const url = readAddress();
    if (!url) return;
    current?.abort();
    const own = new AbortController();
    current = own;
    for (const part of [view, timing]) part.replaceChildren();
    setText(outcome, `Fetching from ${url.host}…`);
    stop.hidden = false;
    circuit.follow(url, viaPeer);
    try {
      await show(url, own, viaPeer);
    } catch (error) {
      if (current !== own) return;
      if (!view.hasChildNodes()) outcome.replaceChildren();
      if (own.signal.aborted) outcome.append(" Stopped.");
      else problem.replaceChildren(problemOf(error));
    }
    if (current !== own) return;
    if (document.activeElement === stop) address.focus();
    stop.hidden = true;
    current = undefined;
  }

  function downloadAddress(): void {
    const url = readAddress();
    if (!url) return;
    if (!current) circuit.follow(url, false);
    downloads.start(url);
  }

  byId("fetch-form").addEventListener("submit", (event) => {
    event.preventDefault();
    void fetchAddress();
  });
  byId("fetch").addEventListener("keydown", ({ key }) => key === "Escape" && current?.abort());
  stop.addEventListener("click", () => current?.abort());
  byId("download").addEventListener("click", downloadAddress);
  byId("via-peer").addEventListener("click", () => void fetchAddress(true));

  // Buttons, not links: the browser could open or prefetch a link without Tor.
  for (const { label, url, download } of samples) {
    const choose = (): void => {
      address.value = url;
      if (download) downloadAddress();
      else void fetchAddress();
    };
    byId("samples").append(element("li", "", button(label, choose)));
  }
  byId("samples").hidden = samples.length === 0;
  address.value ||= samples[0]?.url ?? "";

  return (url) => {
    address.value = url;
    address.focus();
    void fetchAddress();
  };
}
