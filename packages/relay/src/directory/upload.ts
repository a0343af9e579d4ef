/** Hands a relay's descriptors to one authority (dir-spec, "Uploading server descriptors and extra-info documents"). */

import { concat, HOUR, MINUTE, messageOf, quote, SECOND, sleep, TorError } from "@tearless/base";
import { secureRandom } from "@tearless/crypto";
import { postDocument } from "@tearless/directory";
import type { DirectoryServer } from "@tearless/netdoc";
import type { Circuit } from "@tearless/protocol";
import type { RelayPlatform } from "../platform.ts";
import type { OwnDescriptor } from "./own-descriptor.ts";

export interface Upload {
  /** A one-hop circuit, which is closed after use. It must settle within a bounded time. */
  open(server: DirectoryServer): Promise<Circuit>;
  readonly testing: boolean;
  readonly signal: AbortSignal;
  readonly log: RelayPlatform["log"];
}

/** Tries until the authority has given its verdict or the signal aborts. It does not reject. */
export async function uploadDescriptor(own: OwnDescriptor, authority: DirectoryServer, upload: Upload): Promise<void> {
  const { open, testing, signal, log } = upload;
  const name = `Authority ${authority.fingerprint}`;
  const [shortest, longest] = testing ? [SECOND, 5 * SECOND] : [MINUTE, HOUR];
  for (let failures = 0; !signal.aborted; failures++) {
    let circuit: Circuit | undefined;
    try {
      circuit = await open(authority);
      const { status, statusText } = await postDocument(circuit, "/tor/", concat(own.bytes, own.extraInfo), signal);
      if (status === 200) return log("info", `${name} accepted this relay's descriptor.`);
      // The same bytes would be refused again.
      if (status === 400) return log("warn", `${name} refused this relay's descriptor: ${quote(statusText, 300)}`);
      throw new TorError("directory-unavailable", `It answered ${status} ${quote(statusText)}.`);
    } catch (error) {
      if (signal.aborted) return;
      const message = `${name} did not take this relay's descriptor, and will be asked again. ${messageOf(error)}`;
      log(failures === 0 ? "info" : "debug", message);
    } finally {
      circuit?.close();
    }
    await sleep(Math.min(longest, shortest * 2 ** failures) * (0.5 + secureRandom() / 2), signal).catch(() => {});
  }
}
