/** ESTABLISH_INTRO, by which a service makes a relay its introduction point (rend-spec, section 3.1.1). */

import { type Bytes, concat, INT32_MAX } from "@tearless/base";
import { type Ed25519Signer, equal, Reader, utf8, verifyEd25519, Writer } from "@tearless/crypto";
import { extensions } from "../handshake/extensions.ts";
import { MAC_LENGTH, mac } from "./hs-ntor.ts";
import { authKeyField } from "./messages.ts";

const SIGNATURE_PREFIX = "Tor establish-intro cell v1";
const DOS_EXTENSION = 1;
const RATE = 1;
const BURST = 2;
const PARAMETER_LENGTH = 9;

/** How many introductions the relay should pass on: each second, and at once. It needs HSIntro=5. */
export interface IntroductionLimits {
  readonly rate: number;
  readonly burst: number;
}

export interface EstablishIntro {
  readonly authKey: Bytes;
  /** Zero in either means no limit. Absent if none were asked for, or they make no sense: the consensus then decides. */
  readonly limits: IntroductionLimits | undefined;
}

/** `binding` is that of the circuit's last hop. */
export async function writeEstablishIntro(
  authKey: Ed25519Signer,
  binding: Bytes,
  limits?: IntroductionLimits,
): Promise<Bytes> {
  const writer = new Writer();
  authKeyField.write(writer, authKey.publicKey);
  const body = limits && new Writer().u8(2).u8(RATE).u32(0).u32(limits.rate).u8(BURST).u32(0).u32(limits.burst);
  extensions.write(writer, body ? [{ type: DOS_EXTENSION, body: body.finish() }] : []);
  writer.bytes(mac(binding, writer.finish()));
  return writer.vector(2, await authKey.sign(concat(utf8(SIGNATURE_PREFIX), writer.finish()))).finish();
}

/** As in C tor, an extension that is cut short or has an unknown parameter is passed over. */
function readLimits(reader: Reader): IntroductionLimits | undefined {
  const count = reader.remaining > 0 ? reader.u8() : Number.POSITIVE_INFINITY;
  if (reader.remaining < count * PARAMETER_LENGTH) return undefined;
  const values = new Map<number, number>();
  for (let left = count; left > 0; left--) values.set(reader.u8(), reader.u32() * 2 ** 32 + reader.u32());
  if ([...values.keys()].some((type) => type !== RATE && type !== BURST)) return undefined;
  const [rate = 0, burst = 0] = [values.get(RATE), values.get(BURST)];
  if (rate === 0 || burst === 0) return { rate: 0, burst: 0 };
  return rate <= burst && burst <= INT32_MAX ? { rate, burst } : undefined;
}

/** Rejects with `tor-protocol` unless the key's holder made the message for the circuit that `binding` is of. */
export async function verifyEstablishIntro(message: Bytes, binding: Bytes): Promise<EstablishIntro> {
  const data = message.slice();
  const readerOf = (bytes: Bytes): Reader => new Reader(bytes, "The ESTABLISH_INTRO message", "tor-protocol");
  const reader = readerOf(data);
  const authKey = authKeyField.read(reader);
  const dos = extensions.read(reader).find(({ type }) => type === DOS_EXTENSION);
  const expected = mac(binding, data.subarray(0, reader.offset));
  if (!equal(reader.bytes(MAC_LENGTH), expected)) reader.fail("was not made for this circuit");
  const signed = concat(utf8(SIGNATURE_PREFIX), data.subarray(0, reader.offset));
  if (!(await verifyEd25519(authKey, signed, reader.vector(2)))) reader.fail("has a bad signature");
  return { authKey, limits: dos && readLimits(readerOf(dos.body)) };
}
