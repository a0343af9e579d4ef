/** What every circuit handshake gives the client. */

import { type Bytes, TorError } from "@tearless/base";
import type { CipherSuite, RelayCipher, Side } from "../relay-cell/relay-cipher.ts";
import type { FlowControl } from "../stream/flow-control.ts";

/** What a client and one hop have agreed on. */
export interface HopAgreement {
  readonly cipher: RelayCipher;
  readonly flowControl: FlowControl;
  /** KH: a secret of the two, which ties ESTABLISH_INTRO to this circuit. */
  readonly binding: Bytes;
}

/** KH follows the cipher's keys. */
export const BINDING_LENGTH = 20;

export function agreementOf(
  suite: CipherSuite,
  keyMaterial: Bytes,
  side: Side,
  flowControl: FlowControl,
): HopAgreement {
  const { keyMaterialLength } = suite;
  const cipher = suite.create(keyMaterial.subarray(0, keyMaterialLength), side);
  return { cipher, flowControl, binding: keyMaterial.slice(keyMaterialLength) };
}

export interface ClientHandshake {
  readonly name: string;
  /** The HTYPE of CREATE2. CREATE_FAST has none. */
  readonly type: number | undefined;
  readonly message: Bytes;
  complete(reply: Bytes): Promise<HopAgreement>;
}

export function handshakeFailed(): TorError {
  return new TorError(
    "circuit-handshake",
    "A relay's answer to the circuit handshake does not prove that it holds its keys.",
  );
}
