/** The peer worker's last resort. ../worker-source.ts explains it. */

import { scriptThatLoads } from "../start-worker.ts";

/** The build defines it. */
declare const PEER_WORKER_SOURCE: string;

export default (import.meta.env?.PROD && import.meta.env.SSR === false) || import.meta.webpack
  ? scriptThatLoads(new URL("./peer-worker-whole.js?no-inline", import.meta.url))
  : PEER_WORKER_SOURCE;
