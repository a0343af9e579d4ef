/** Serves dist/ as a site would, under a strict Content-Security-Policy. */

import { once } from "node:events";
import { readFile } from "node:fs/promises";
import { createServer } from "node:http";
import { extname, join } from "node:path";
import { fileURLToPath } from "node:url";
import { listen } from "./ports.ts";

export const DIST = fileURLToPath(new URL("../../../dist/", import.meta.url));

const TYPES: Readonly<Record<string, string>> = {
  ".css": "text/css",
  ".html": "text/html; charset=utf-8",
  ".js": "text/javascript",
  ".json": "application/json",
  ".svg": "image/svg+xml",
};

export interface PageOptions {
  /** The value of the Content-Security-Policy header. */
  policy: string;
  /** Further files, by path. */
  files?: Readonly<Record<string, string>>;
  /** Other response headers. */
  headers?: Readonly<Record<string, string>>;
  root?: string;
  port?: number;
  onRequest?(path: string): void;
}

export interface Pages {
  url: string;
  close(): Promise<void>;
}

/** Everything from the page's own origin, and connections to these bridges. */
export function strictPolicy(...bridges: string[]): string {
  const sources = bridges.flatMap((url) => [url, url.replace(/^ws/, "http")]);
  return `default-src 'self'; connect-src 'self' ${sources.join(" ")}`;
}

export async function servePages(options: PageOptions): Promise<Pages> {
  const server = createServer(async (request, response) => {
    // The URL parser has resolved any "..", and nothing is decoded after it.
    const { pathname } = URL.parse(`http://page${request.url}`) ?? { pathname: "/" };
    const path = pathname.replace(/\/$/, "/index.html");
    options.onRequest?.(path);
    const body = options.files?.[path] ?? (await readFile(join(options.root ?? DIST, path)).catch(() => undefined));
    response.writeHead(body === undefined ? 404 : 200, {
      "Content-Type": TYPES[extname(path)] ?? "text/plain",
      "Content-Security-Policy": options.policy,
      "Cache-Control": "no-cache",
      ...options.headers,
    });
    response.end(body ?? "Not found.\n");
  });
  const port = await listen(server, "127.0.0.1", options.port);
  return {
    url: `http://127.0.0.1:${port}`,
    async close() {
      server.closeAllConnections();
      await once(server.close(), "close");
    },
  };
}
