/** A client of an embedded network, in this process. It takes the bundle from the bridge only if told to. */

import { readToEnd } from "@tearless/base";
import { Client } from "@tearless/client";
import { dialTcp } from "@tearless/node";
import type { Devnet } from "../devnet.ts";

export function bridgeRequest({ bridge }: Devnet, path: string): Promise<Response> {
  return fetch(`${bridge.replace(/^ws/, "http")}${path}`);
}

export async function bundleFrom(devnet: Devnet): Promise<Uint8Array<ArrayBuffer>> {
  return new Uint8Array(await (await bridgeRequest(devnet, "/directory")).arrayBuffer());
}

export function visit(devnet: Devnet, { usesBundle = false } = {}) {
  const fetchBundle = async () => (usesBundle ? bundleFrom(devnet) : undefined);
  const client = new Client(
    { network: devnet.network, extraRoots: [devnet.rootPem] },
    { clock: () => Date.now(), transports: [{ dial: dialTcp, fetchBundle }] },
    () => {},
  );
  return {
    async get(url: string, headers: [string, string][] = []) {
      const response = await client.fetch({ url, method: "GET", headers, redirect: "follow", integrity: "" });
      const body = response.body ? await readToEnd(response.body, 1e8, "The page") : new Uint8Array(0);
      return { status: response.status, body: Buffer.from(body) };
    },
    close: () => client.close(),
  };
}
