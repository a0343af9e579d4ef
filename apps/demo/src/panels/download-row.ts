/** One download in the list. Its elements last as long as it does, so that the keyboard's focus stays put. */

import type { Download } from "tearless/downloads";
import { button, element, setText } from "../shared/dom.ts";
import { formatBytes, formatDuration } from "../shared/format.ts";
import { Speedometer } from "../shared/speed.ts";

export type Action = "pause" | "resume" | "save" | "cancel" | "delete";

const STATES: Readonly<Record<Download["state"], { label: string; main?: Action; remove: Action }>> = {
  waiting: { label: "Waiting", main: "pause", remove: "cancel" },
  running: { label: "Downloading", main: "pause", remove: "cancel" },
  verifying: { label: "Checking", main: "pause", remove: "cancel" },
  paused: { label: "Paused", main: "resume", remove: "cancel" },
  failed: { label: "Failed", main: "resume", remove: "delete" },
  canceled: { label: "Canceled", remove: "delete" },
  done: { label: "Done", main: "save", remove: "delete" },
};

function describe({ state, received, size, error }: Download, speed: number | undefined): string {
  const label = state === "waiting" && error ? "Trying again soon" : STATES[state].label;
  if (state === "canceled" || (received === 0 && size === undefined)) return label;
  const amount = formatBytes(received) + (size === undefined || state === "done" ? "" : ` of ${formatBytes(size)}`);
  if (speed === undefined) return `${label} · ${amount}`;
  const left = size && speed ? ` · ${formatDuration(Math.max((size - received) / speed, 1) * 1000)} left` : "";
  return `${amount} · ${formatBytes(speed)}/s${left}`;
}

function offer(control: HTMLElement, action: Action | undefined, name: string): void {
  control.hidden = !action;
  setText(control, action?.replace(/^./, (first) => first.toUpperCase()) ?? "");
  control.ariaLabel = `${control.textContent} ${name}`;
}

export class DownloadRow {
  readonly element: HTMLElement;
  readonly #name = element("h3", "");
  readonly #bar = element("progress", "");
  readonly #summary = element("p", "quiet");
  readonly #reason = element("p", "reason");
  readonly #hash = element("p", "quiet hash");
  readonly #main: HTMLElement;
  readonly #remove: HTMLElement;
  readonly #share: HTMLElement;
  readonly #speedometer = new Speedometer();
  #download: Download;
  #saving = false;

  constructor(download: Download, act: (action: Action) => Promise<void>, share: () => void) {
    this.#download = download;
    const control = (which: "main" | "remove"): HTMLElement =>
      button("", async () => {
        const action = STATES[this.#download.state][which];
        if (action && action !== "save") await act(action);
        if (action !== "save" || this.#saving) return;
        // The browser first copies the file, which takes a while if it is large.
        this.#saving = true;
        this.show();
        await act(action);
        this.#saving = false;
        this.show();
      });
    this.#main = control("main");
    this.#remove = control("remove");
    this.#remove.classList.add("remove");
    this.#share = button("Share", share);
    this.#share.classList.add("share");
    const parts = [this.#name, this.#main, this.#remove, this.#bar, this.#summary, this.#reason, this.#hash];
    this.element = element("li", "download", ...parts, this.#share);
  }

  get download(): Download {
    return this.#download;
  }

  show(download = this.#download): void {
    this.#download = download;
    const { name, state, received, size, sha256, error } = download;
    if (state !== "running") this.#speedometer.reset();
    const speed = state === "running" ? this.#speedometer.read(received, performance.now()) : undefined;
    this.element.dataset.state = state;
    setText(this.#name, name);
    setText(this.#summary, this.#saving ? "Preparing the file…" : describe(download, speed));
    setText(this.#reason, error?.message ?? "");
    setText(this.#hash, sha256 ? `SHA-256 ${sha256}` : "");
    this.#reason.hidden = !error;
    this.#hash.hidden = !sha256;
    this.#bar.hidden = state === "done" || state === "canceled";
    this.#bar.ariaLabel = name;
    if (size === undefined && state === "running") this.#bar.removeAttribute("value");
    else this.#bar.value = size ? received / size : 0;
    this.#share.hidden = state !== "done";
    this.#share.ariaLabel = `Share ${name} with peers`;
    offer(this.#main, STATES[state].main, name);
    offer(this.#remove, STATES[state].remove, name);
  }
}
