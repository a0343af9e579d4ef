/**
 * What the page runs from a `blob:` URL if the worker's file does not start.
 *
 * esbuild and Rollup copy no files, so their bundles need the worker as text. Vite's and webpack's builds have the file
 * already: they replace the condition below with `true`, and drop the text. An export condition cannot do this, because
 * Vite has none of its own, and Rollup sets `production` too.
 */

import { scriptThatLoads } from "./start-worker.ts";

/** The build defines it. */
declare const WORKER_SOURCE: string;

declare global {
  interface ImportMeta {
    readonly env?: { readonly PROD?: boolean; readonly SSR?: boolean };
    readonly webpack?: number;
  }
}

// Bundlers work this out only if it is written here, and not imported.
export default (import.meta.env?.PROD && import.meta.env.SSR === false) || import.meta.webpack
  ? scriptThatLoads(new URL("./tearless-worker-whole.js?no-inline", import.meta.url))
  : WORKER_SOURCE;
