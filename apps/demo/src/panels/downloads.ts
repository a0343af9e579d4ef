/** The list of downloads, newest first. */

import type { TorClient } from "tearless";
import { type Download, type Downloads, openDownloads } from "tearless/downloads";
import { byId, setText } from "../shared/dom.ts";
import { problemOf } from "../shared/problem.ts";
import { DownloadRow } from "./download-row.ts";
import type { Share } from "./share.ts";

/** A download that stalls sends no event, but its speed has to fall. */
const REDRAW_INTERVAL = 1000;

export interface DownloadsPanel {
  start(url: URL): void;
}

export function mountDownloads(tor: TorClient, share: Share): DownloadsPanel {
  const list = byId("download-list");
  const rows = new Map<string, DownloadRow>();
  const opening = openDownloads(tor);
  let willRedraw = false;

  /** Shows a failure instead of rejecting. */
  async function attempt(work: (downloads: Downloads) => Promise<unknown>): Promise<void> {
    const problem = byId("downloads-problem");
    problem.replaceChildren();
    await opening.then(work).catch((error: unknown) => problem.replaceChildren(problemOf(error)));
  }

  function redraw(): void {
    willRedraw = false;
    for (const { download } of rows.values()) if (download.state === "running") show(download);
  }

  function rowOf(download: Download): DownloadRow {
    const known = rows.get(download.id);
    if (known) return known;
    const { id } = download;
    const row: DownloadRow = new DownloadRow(
      download,
      (action) => attempt((downloads) => downloads[action](id)),
      () => share(row.download.name, async () => (await opening).blob(id)),
    );
    rows.set(id, row);
    list.prepend(row.element);
    return row;
  }

  function show(download: Download): void {
    const { name, state } = download;
    const row = rowOf(download);
    if (state !== row.download.state) setText(byId("downloads-news"), `${name}: ${state}.`);
    row.show(download);
    byId("no-downloads").hidden = true;
    if (state !== "running" || willRedraw) return;
    willRedraw = true;
    setTimeout(redraw, REDRAW_INTERVAL);
  }

  function remove(id: string): void {
    const row = rows.get(id);
    if (!row) return;
    if (row.element.contains(document.activeElement)) byId("downloads-title").focus();
    setText(byId("downloads-news"), `${row.download.name}: deleted.`);
    row.element.remove();
    rows.delete(id);
    byId("no-downloads").hidden = rows.size > 0;
  }

  void attempt(async (downloads) => {
    downloads.on("change", show);
    downloads.on("delete", remove);
    for (const download of await downloads.list()) {
      show(download);
      // One that changed while the list was being read has its row already, out of order.
      list.prepend(rowOf(download).element);
    }
  });

  return {
    start(url) {
      void attempt((downloads) =>
        downloads.start(url).then(({ id }) => rows.get(id)?.element.scrollIntoView({ block: "nearest" })),
      );
    },
  };
}
