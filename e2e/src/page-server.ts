/** The demo's server of dist/, with a record of what it was asked for. */

import { type PageOptions, type Pages, servePages } from "../../apps/demo/server/pages.ts";

export { DIST, strictPolicy } from "../../apps/demo/server/pages.ts";

export interface PageServer extends Pages {
  /** The path of each request so far. */
  requests: string[];
}

export async function startPageServer(options: Omit<PageOptions, "onRequest">): Promise<PageServer> {
  const requests: string[] = [];
  const onRequest = (path: string): void => {
    if (requests.length < 10_000) requests.push(path);
  };
  return { ...(await servePages({ ...options, onRequest })), requests };
}
