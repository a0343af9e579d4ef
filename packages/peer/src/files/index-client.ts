/** Asks the file index. Each request has a circuit of its own, so that the router cannot tell which keys go together. */

import { type Bytes, concat, MINUTE, quote, TorError, withDeadline } from "@tearless/base";
import { fromHex, shuffled } from "@tearless/crypto";
import { postDocument, requestDocument } from "@tearless/directory";
import type { OnionNetwork } from "@tearless/onion";
import type { Circuit } from "@tearless/protocol";
import { FILE_INDEX_LIMITS, INDEX_PATH, indexKey, openRecords, RECORD_LENGTH, sealRecord } from "./index-record.ts";

/** What the user's reports call these circuits. */
const SITE = "file index";

function ask<T>(
  network: OnionNetwork,
  side: "client" | "service",
  hash: string,
  signal: AbortSignal,
  request: (circuit: Circuit, path: string, signal: AbortSignal) => Promise<T>,
): Promise<T> {
  const error = (): TorError => new TorError("timeout", "The file index did not answer in time. Try again.");
  return withDeadline({ milliseconds: MINUTE, error, signal }, async (own) => {
    const key = await indexKey(hash);
    const view = await network.view(own);
    const [to] = view.directories(view.periods.fetch, fromHex(key), "fetch");
    if (!to) throw new TorError("directory-unavailable", "This network has no file index. Check the bridge.");
    const { circuit } = await network.circuit({ side, purpose: "directory", to, site: SITE }, own);
    return request(circuit, INDEX_PATH + key, own).finally(() => circuit.close());
  });
}

/** The public keys of the onion services that claim to hold the file, in random order. */
export async function findHolders(network: OnionNetwork, hash: string, signal: AbortSignal): Promise<Bytes[]> {
  const limit = FILE_INDEX_LIMITS.recordsPerKey * RECORD_LENGTH;
  const records = await ask(network, "client", hash, signal, (circuit, path, own) =>
    requestDocument(circuit, { path, limit, plain: true }, own),
  );
  return records ? shuffled(await openRecords(hash, records)) : [];
}

async function post(network: OnionNetwork, hash: string, body: Bytes, signal: AbortSignal): Promise<void> {
  const { status, statusText } = await ask(network, "service", hash, signal, (circuit, path, own) =>
    postDocument(circuit, path, body, own),
  );
  if (status === 200) return;
  throw new TorError("onion-publish-failed", `The file index answered ${status} ${quote(statusText)}. Try later.`);
}

export async function announce(
  network: OnionNetwork,
  { hash, ticket, holder }: { hash: string; ticket: Bytes; holder: Bytes },
  signal: AbortSignal,
): Promise<void> {
  await post(network, hash, concat(ticket, await sealRecord(hash, holder)), signal);
}

export async function withdraw(network: OnionNetwork, hash: string, ticket: Bytes, signal: AbortSignal): Promise<void> {
  await post(network, hash, ticket, signal);
}
