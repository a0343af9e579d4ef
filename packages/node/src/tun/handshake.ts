/** The opening of a link (docs/reference/cli.md). Tor has proved the callee's key; here the caller proves its own. */

import { type ByteStream, type Bytes, concat, type StreamReader, TorError } from "@tearless/base";
import { type Ed25519Signer, equal, randomBytes, utf8, verifyEd25519 } from "@tearless/crypto";
import { formatOnionAddress, parseOnionAddress } from "@tearless/netdoc/onion";
import { nodeOf, type OverlayNode } from "./address.ts";

/** Of the onion service. */
export const PORT = 6006;
const MAGIC = "tearless tun";
const VERSION = 1;
const CHALLENGE = 32;
const Verdict = { accepted: 0, refused: 1 } as const;

export interface Wire {
  readonly stream: ByteStream;
  readonly reader: StreamReader;
}

/**
 * Tor signs only with keys blinded from this one (rend-spec, section 1.9), and the label sets this use apart from any
 * later one. The callee's key is in it, so a callee cannot pass another node's challenge off as its own.
 */
function statement(greeting: Bytes, version: number, caller: Bytes, callee: Bytes): Bytes {
  return concat(utf8("tearless tun caller proof\0"), greeting, Uint8Array.of(version), caller, callee);
}

async function read({ reader }: Wire, count: number): Promise<Bytes> {
  const bytes = await reader.exactly(count);
  if (!bytes) throw new TorError("connection-closed", "The other node hung up during the handshake.");
  return bytes;
}

export async function proveTo(callee: OverlayNode, wire: Wire, signer: Ed25519Signer): Promise<void> {
  const magic = await read(wire, MAGIC.length);
  if (!equal(magic, utf8(MAGIC)))
    throw new TorError("malformed", "That onion service is not a node. Check its address.");
  const offer = await read(wire, 1 + CHALLENGE);
  if ((offer[0] as number) < VERSION) throw new TorError("malformed", "The other node offers no known version.");
  const signature = await signer.sign(statement(concat(magic, offer), VERSION, signer.publicKey, callee.publicKey));
  await wire.stream.write(concat(Uint8Array.of(VERSION), signer.publicKey, signature));
  if ((await read(wire, 1))[0] !== Verdict.accepted) {
    const mend = `Its owner can add --peer ${formatOnionAddress(signer.publicKey)}`;
    throw new TorError("connection-refused", `It does not take packets from this node. ${mend}`);
  }
}

/** Gives the node whose key the caller has proved. It then waits for `sendVerdict`. */
export async function challenge(wire: Wire, self: OverlayNode): Promise<OverlayNode> {
  const greeting = concat(utf8(MAGIC), Uint8Array.of(VERSION), randomBytes(CHALLENGE));
  await wire.stream.write(greeting);
  const [version] = await read(wire, 1);
  if (version !== VERSION)
    throw new TorError("malformed", `The caller chose version ${version}, which was not offered.`);
  const proof = await read(wire, 32 + 64);
  const key = proof.slice(0, 32);
  if (!(await verifyEd25519(key, statement(greeting, version, key, self.publicKey), proof.subarray(32)))) {
    throw new TorError("malformed", "The caller did not prove its key.");
  }
  return nodeOf(parseOnionAddress(formatOnionAddress(key)));
}

export function sendVerdict({ stream }: Wire, isAccepted: boolean): void {
  // Whoever reads the stream learns of its failure.
  stream.write(Uint8Array.of(isAccepted ? Verdict.accepted : Verdict.refused)).catch(() => {});
}
