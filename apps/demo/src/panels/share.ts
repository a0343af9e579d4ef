/** Shares files with peers, and lists what is shared. */

import type { Peers, SharedFile } from "tearless/peer";
import { button, byId, element, setText } from "../shared/dom.ts";
import { formatBytes } from "../shared/format.ts";
import type { PeerSession } from "../shared/peer-session.ts";
import { problemOf } from "../shared/problem.ts";

/** It shows its own failures. */
export type Share = (name: string, read: () => Promise<Blob>) => void;

export function mountShare(session: PeerSession): Share {
  const picker = byId<HTMLInputElement>("share-file");
  const choose = byId("share-choose");
  const list = byId("shared-list");
  const news = byId("share-news");
  const problem = byId("share-problem");
  const rows = new Map<string, HTMLElement>();

  const fail = (error: unknown): void => problem.replaceChildren(problemOf(error));

  function control(label: string, name: string, onClick: () => void): HTMLElement {
    return Object.assign(button(label, onClick), { ariaLabel: `${label}: ${name}` });
  }

  function drop(row: HTMLElement | undefined): void {
    if (row?.contains(document.activeElement)) choose.focus();
    row?.remove();
  }

  async function copy(hash: HTMLElement): Promise<void> {
    try {
      await navigator.clipboard.writeText(hash.textContent);
      setText(news, "The hash is copied.");
    } catch {
      getSelection()?.selectAllChildren(hash);
      setText(news, "This browser does not let the page copy. The hash is selected, for you to copy.");
    }
  }

  /** Names are neither stored nor sent, so a file from an earlier visit has none. */
  function show(peers: Peers, { hash, size }: SharedFile, name = "Shared earlier"): HTMLElement {
    const code = element("code", "hash", hash);
    async function stop(): Promise<void> {
      problem.replaceChildren();
      await peers.unshare(hash);
      drop(rows.get(hash));
      rows.delete(hash);
      setText(news, "That file is no longer shared.");
    }
    const row = element(
      "li",
      "file",
      element("p", "", name, " ", element("span", "quiet", formatBytes(size))),
      code,
      control("Copy hash", name, () => void copy(code)),
      control("Stop sharing", name, () => void stop().catch(fail)),
    );
    drop(rows.get(hash));
    rows.set(hash, row);
    list.prepend(row);
    return row;
  }

  async function showStored(peers: Peers): Promise<void> {
    for (const file of await peers.shared()) if (!rows.has(file.hash)) show(peers, file);
  }

  async function share(name: string, read: () => Promise<Blob>): Promise<void> {
    const own = new AbortController();
    const { signal } = own;
    const bar = Object.assign(element("progress", ""), { ariaLabel: name });
    const cancel = control("Cancel", name, () => own.abort());
    const pending = element("li", "file", element("p", "", name), bar, cancel);
    signal.addEventListener("abort", () => drop(pending));
    problem.replaceChildren();
    list.prepend(pending);
    pending.scrollIntoView({ block: "nearest" });
    setText(news, "Storing and announcing the file.");
    try {
      const peers = await session.join();
      const row = show(peers, await peers.share(await read(), { signal }), name);
      if (document.activeElement === cancel) row.querySelector("button")?.focus();
      setText(news, "Shared. Anyone who has the hash can get it while this tab is open.");
    } catch (error) {
      news.replaceChildren();
      if (!signal.aborted) fail(error);
      // Whatever was stored before the failure must be in sight, so that it can be stopped.
      if (session.peers) await showStored(session.peers).catch(fail);
    }
    drop(pending);
  }

  choose.addEventListener("click", () => picker.click());
  picker.addEventListener("change", () => {
    for (const file of picker.files ?? []) void share(file.name, async () => file);
    picker.value = "";
  });
  session.onJoin((peers) => void showStored(peers).catch(fail));
  return (name, read) => void share(name, read);
}
