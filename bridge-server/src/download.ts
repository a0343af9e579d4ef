/** Answers a request for the directory bundle, or for the peer list. */

import type { IncomingMessage, OutgoingHttpHeaders, ServerResponse } from "node:http";
import { type Bytes, MINUTE, SECOND } from "@tearless/base";
import { toHex } from "@tearless/crypto";
import type { EncodedBundle, Encoding } from "./bundle.ts";
import type { Slot } from "./limits/limiter.ts";
import type { Metrics } from "./reporting/metrics.ts";
import type { Timeouts } from "./settings/options.ts";
import { ThrottledPipe } from "./throttled-pipe.ts";

/** A download keeps its version of the list in memory. */
const LIST_DOWNLOAD_TIME = MINUTE;

/** RFC 9110, section 12.5.3. Brotli wins a tie. */
export function chooseEncoding(acceptEncoding = ""): Encoding {
  const weights = new Map<string, number>();
  for (const item of acceptEncoding.toLowerCase().split(",")) {
    const [name = "", weight = "q=1"] = item.split(";").map((part) => part.trim());
    weights.set(name, Number(weight.replace(/^q=/, "")) || 0);
  }
  const [br = 0, gzip = 0] = ["br", "gzip"].map((name) => weights.get(name) ?? weights.get("*"));
  if (br <= 0 && gzip <= 0) return "identity";
  return br >= gzip ? "br" : "gzip";
}

/** RFC 9110, section 13.1.2: the comparison is weak. */
function isCached(ifNoneMatch: string | undefined, tag: string): boolean {
  return (ifNoneMatch ?? "").split(",").some((item) => ["*", tag, `W/${tag}`].includes(item.trim()));
}

/** For a request whose origin is allowed. */
function corsHeaders({ headers: { origin } }: IncomingMessage): OutgoingHttpHeaders {
  if (origin === undefined) return {};
  return { "Access-Control-Allow-Origin": origin, "Access-Control-Expose-Headers": "Tearless-Length, ETag" };
}

/** A page that sets If-None-Match itself makes the browser ask first. */
export function sendPreflight(request: IncomingMessage, response: ServerResponse): void {
  response.writeHead(204, {
    ...corsHeaders(request),
    "Access-Control-Allow-Methods": "GET, HEAD",
    "Access-Control-Allow-Headers": "If-None-Match",
    Vary: "Origin",
  });
  response.end();
}

export interface DownloadParts {
  request: IncomingMessage;
  response: ServerResponse;
  /** What does not compress comes in one encoding. */
  bundle: Pick<EncodedBundle, "tag" | "freshUntil"> & {
    bodies: Partial<EncodedBundle["bodies"]> & { identity: Bytes };
  };
  slot: Slot;
  timeouts: Timeouts;
  metrics: Metrics;
}

/** Resolves when the socket has closed. The body leaves as views of the one shared copy. */
export function sendBundle({ request, response, bundle, slot, timeouts, metrics }: DownloadParts): Promise<void> {
  const { socket } = request;
  // With nothing left to send, it is the byte rate that holds the download up, not the reader.
  const stall = setTimeout(() => socket.writableLength > 0 && socket.destroy(), timeouts.stall);
  const deadline = setTimeout(() => socket.destroy(), timeouts.download);
  const pipe = new ThrottledPipe({
    meters: slot.meters,
    write(chunk, written) {
      stall.refresh();
      metrics.bytes.directory += chunk.length;
      response.write(chunk, (error) => (error ? socket.destroy() : written()));
      return false;
    },
  });

  const headers = {
    ...corsHeaders(request),
    // Weak, because the encodings share it.
    ETag: `W/${bundle.tag}`,
    Vary: "Accept-Encoding, Origin",
    "Cache-Control": `public, max-age=${Math.max(0, Math.floor((bundle.freshUntil - Date.now()) / SECOND))}`,
    "Tearless-Length": bundle.bodies.identity.length,
  };
  if (isCached(request.headers["if-none-match"], bundle.tag)) {
    response.writeHead(304, headers);
  } else {
    const wanted = chooseEncoding(request.headers["accept-encoding"]);
    const encoding = bundle.bodies[wanted] ? wanted : "identity";
    const body = bundle.bodies[wanted] ?? bundle.bodies.identity;
    response.writeHead(200, {
      ...headers,
      "Content-Type": "application/octet-stream",
      "Content-Length": body.length,
      ...(encoding !== "identity" && { "Content-Encoding": encoding }),
    });
    if (request.method === "GET") pipe.push(body);
  }
  pipe.end(() => response.end());

  return new Promise((resolve) => {
    socket.once("close", () => {
      pipe.stop();
      clearTimeout(stall);
      clearTimeout(deadline);
      resolve();
    });
  });
}

export type Download = Omit<DownloadParts, "bundle">;

export async function sendList(list: Promise<Bytes>, parts: Download): Promise<void> {
  const identity = await list;
  if (parts.request.socket.destroyed) return;
  // The end of its signature tells one list from another.
  const bundle = { bodies: { identity }, tag: `"${toHex(identity.subarray(-32))}"`, freshUntil: 0 };
  const timeouts = { ...parts.timeouts, download: Math.min(parts.timeouts.download, LIST_DOWNLOAD_TIME) };
  return sendBundle({ ...parts, bundle, timeouts });
}
