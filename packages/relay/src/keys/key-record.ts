/** The envelope in which keys are stored (docs/reference/storage.md). */

import { type Bytes, hasCode, messageOf, TorError } from "@tearless/base";
import { digest, fromBase64, toBase64, toByteString, toHex, utf8 } from "@tearless/crypto";

const VERSION = 1;

type Values = Readonly<Record<string, unknown>>;

/** Each method throws `malformed` if there is no such value. */
export interface RecordFields {
  has(name: string): boolean;
  bytes(name: string, length?: number): Bytes;
  time(name: string): number;
}

async function checksum(keys: unknown): Promise<string> {
  return toHex(await digest("SHA-256", utf8(JSON.stringify(keys))));
}

export function damaged(problem: string): never {
  throw new TorError("malformed", problem);
}

export async function writeRecord(values: Readonly<Record<string, Bytes | number | undefined>>): Promise<Bytes> {
  const keys = Object.fromEntries(
    Object.entries(values).map(([name, value]) => [name, typeof value === "object" ? toBase64(value) : value]),
  );
  return utf8(`${JSON.stringify({ version: VERSION, keys, sha256: await checksum(keys) }, undefined, 2)}\n`);
}

function parse(record: Bytes): Values {
  try {
    return Object(JSON.parse(toByteString(record)));
  } catch {
    // The parser's own message would quote the secrets.
    return damaged("It is not JSON.");
  }
}

/** Throws `keys-damaged` if the record or `read` finds it malformed, and `keys-too-new`. `outcome` ends the former. */
export async function readRecord<T>(
  { name, record, outcome }: { name: string; record: Bytes; outcome: string },
  read: (fields: RecordFields) => Promise<T>,
): Promise<T> {
  try {
    const { version, keys = null, sha256 } = parse(record);
    if (typeof version === "number" && version > VERSION) {
      throw new TorError(
        "keys-too-new",
        `The relay's record "${name}" has format ${version}, and this Tearless reads only ${VERSION}. Upgrade Tearless.`,
      );
    }
    if (version !== VERSION) damaged("It has no format version.");
    if (sha256 !== (await checksum(keys))) damaged("Its checksum is wrong.");
    return await read(fieldsOf(Object(keys)));
  } catch (cause) {
    if (!hasCode(cause, "malformed")) throw cause;
    const message = `The relay's record "${name}" is damaged. ${messageOf(cause)} ${outcome}`;
    throw new TorError("keys-damaged", message, { cause });
  }
}

function fieldsOf(values: Values): RecordFields {
  return {
    has: (name) => name in values,
    bytes(name, length) {
      const value = values[name];
      const bytes = typeof value === "string" ? fromBase64(value) : damaged(`It has no ${name}.`);
      return bytes.length === (length ?? bytes.length) ? bytes : damaged(`Its ${name} has the wrong length.`);
    },
    time(name) {
      const value = values[name];
      return typeof value === "number" && Number.isSafeInteger(value) ? value : damaged(`It has no ${name}.`);
    },
  };
}
