/** Gets a file from peers by its hash, and offers to save it. */

import { button, byId, element, setText } from "../shared/dom.ts";
import { formatBytes } from "../shared/format.ts";
import type { PeerSession } from "../shared/peer-session.ts";
import { problem, problemOf } from "../shared/problem.ts";
import { parseHash } from "../shared/typed-input.ts";

export interface SampleFile {
  readonly label: string;
  readonly hash: string;
}

export function mountGet(session: PeerSession, samples: readonly SampleFile[]): void {
  const field = byId<HTMLInputElement>("get-hash");
  const bar = byId<HTMLProgressElement>("get-progress");
  const state = byId("get-state");
  const amount = byId("get-amount");
  const stop = byId("get-stop");
  const save = byId("get-save");
  const alert = byId("get-problem");
  const link = element("a", "");
  let current: AbortController | undefined;

  async function receive(hash: string, signal: AbortSignal): Promise<void> {
    function onProgress(received: number, size: number): void {
      if (signal.aborted) return;
      bar.value = size ? received / size : 1;
      setText(state, "Receiving.");
      setText(amount, `${formatBytes(received)} of ${formatBytes(size)}`);
    }
    const peers = await session.join();
    const blob = await (await peers.download(hash, { signal, onProgress })).blob();
    signal.throwIfAborted();
    // With this type, a stranger's file can never run in the page's origin.
    link.href = URL.createObjectURL(blob.slice(0, blob.size, "application/octet-stream"));
    link.download = `${hash.slice(0, 16)}.bin`;
    setText(state, "It matches the hash.");
    setText(amount, formatBytes(blob.size));
    save.hidden = false;
  }

  async function get(): Promise<void> {
    const hash = parseHash(field.value);
    alert.replaceChildren();
    field.ariaInvalid = hash ? null : "true";
    if (!hash) {
      alert.append(problem("That is no hash", "A hash has 64 characters, 0 to 9 and a to f. Copy it again."));
      return field.focus();
    }
    field.value = hash;
    current?.abort();
    const own = new AbortController();
    current = own;
    URL.revokeObjectURL(link.href);
    bar.removeAttribute("value");
    amount.replaceChildren();
    setText(state, "Looking for a holder.");
    [bar.hidden, stop.hidden, save.hidden] = [false, false, true];
    try {
      await receive(hash, own.signal);
    } catch (error) {
      if (current !== own) return;
      amount.replaceChildren();
      setText(state, own.signal.aborted ? "Stopped." : "");
      if (!own.signal.aborted) alert.replaceChildren(problemOf(error));
    }
    if (document.activeElement === stop) (save.hidden ? field : save).focus();
    bar.hidden = stop.hidden = true;
  }

  byId("get-form").addEventListener("submit", () => void get());
  stop.addEventListener("click", () => current?.abort());
  save.addEventListener("click", () => link.click());
  for (const { label, hash } of samples) {
    const choose = (): void => {
      field.value = hash;
      void get();
    };
    byId("get-samples").append(element("li", "", button(label, choose)));
  }
  byId("get-samples").hidden = samples.length === 0;
}
