/** Reads a SOCKS4, 4a or 5 handshake up to its request (RFC 1928, RFC 1929, socks-extensions), as C tor takes it. */

import { type Bytes, closedError, type Endpoint, formatIp, parseIp, type StreamReader } from "@tearless/base";
import { toByteString } from "@tearless/crypto";
import { AddressType, notAnHttpProxy, reply, Status, type Version } from "./replies.ts";

export const Command = { connect: 1, bind: 2, udpAssociate: 3, resolve: 0xf0, resolvePtr: 0xf1 } as const;

const Method = { none: 0, password: 2, unacceptable: 0xff } as const;
/** The first byte of RFC 1929's messages. */
const PASSWORD_VERSION = 1;
const MAX_SOCKS4_USER_LENGTH = 512;
const MAX_NAME_LENGTH = 255;
/** A user name that starts so names a format. Format 0, with nothing after it, has an isolation key as its password. */
const FORMAT_MARK = "<torS0X>";
/** No label starts with `-` or `_`. */
const HOST_NAME = /^([a-z\d][\w-]*\.)*[a-z\d][\w-]*\.?$/i;

/** One character a byte. */
type Credentials = readonly [user: string, password: string];

export interface SocksRequest extends Endpoint {
  readonly version: Version;
  readonly command: number;
  readonly credentials: Credentials;
}

/** The last bytes for a client that is turned away. */
export interface Refusal {
  readonly refusal: Bytes;
}

function refuse(version: Version, status: number = Status.generalFailure): Refusal {
  return { refusal: reply(version, status) };
}

class FieldReader {
  readonly #reader: StreamReader;

  constructor(reader: StreamReader) {
    this.#reader = reader;
  }

  async bytes(count: number): Promise<Bytes> {
    const bytes = await this.#reader.exactly(count);
    if (!bytes) throw closedError();
    return bytes;
  }

  async u8(): Promise<number> {
    return (await this.bytes(1))[0] as number;
  }

  async u16(): Promise<number> {
    return (await this.u8()) * 256 + (await this.u8());
  }

  async counted(): Promise<string> {
    return toByteString(await this.bytes(await this.u8()));
  }

  /** Up to a zero byte, or `undefined` if that is more than `limit` bytes away. */
  async terminated(limit: number): Promise<string | undefined> {
    for (let text = ""; text.length <= limit; ) {
      const byte = await this.u8();
      if (byte === 0) return text;
      text += String.fromCharCode(byte);
    }
    return undefined;
  }
}

function isHost(host: string): boolean {
  return !!parseIp(host) || HOST_NAME.test(host);
}

async function readSocks4(fields: FieldReader): Promise<SocksRequest | Refusal> {
  const [command, port, address] = [await fields.u8(), await fields.u16(), formatIp(await fields.bytes(4))];
  const isWanted = command === Command.resolve || (command === Command.connect && port !== 0);
  if (!isWanted || address === "0.0.0.0") return refuse(4);
  const user = await fields.terminated(MAX_SOCKS4_USER_LENGTH);
  if (user === undefined) return refuse(4);
  const host = address.startsWith("0.0.0.") ? await fields.terminated(MAX_NAME_LENGTH) : address;
  if (host === undefined || !isHost(host)) return refuse(4);
  return { version: 4, command, host, port, credentials: [user, ""] };
}

async function readHost(fields: FieldReader): Promise<string | undefined> {
  const type = await fields.u8();
  if (type === AddressType.name) return fields.counted();
  if (type !== AddressType.ipv4 && type !== AddressType.ipv6) return undefined;
  return formatIp(await fields.bytes(type === AddressType.ipv4 ? 4 : 16));
}

async function readSocks5Request(fields: FieldReader, credentials: Credentials): Promise<SocksRequest | Refusal> {
  const command = await fields.u8();
  if (!Object.values<number>(Command).includes(command) || (await fields.u8()) !== 0) return refuse(5);
  const host = await readHost(fields);
  if (host === undefined) return refuse(5);
  const port = await fields.u16();
  if (command === Command.bind || command === Command.udpAssociate) return refuse(5, Status.commandNotSupported);
  if (command === Command.resolvePtr && !parseIp(host)) return refuse(5, Status.addressTypeNotSupported);
  return isHost(host) ? { version: 5, command, host, port, credentials } : refuse(5);
}

async function readSocks5(fields: FieldReader, send: (bytes: Bytes) => Promise<void>): Promise<SocksRequest | Refusal> {
  const offered = await fields.bytes(await fields.u8());
  if (offered.length === 0) return { refusal: new Uint8Array() };
  // The password comes first, because a client that has one means to be isolated by it.
  const method = [Method.password, Method.none].find((each) => offered.includes(each));
  if (method === undefined) return { refusal: Uint8Array.of(5, Method.unacceptable) };
  await send(Uint8Array.of(5, method));

  let credentials: Credentials = ["", ""];
  let version = await fields.u8();
  // Some clients send a password that they did not offer.
  if (version === PASSWORD_VERSION) {
    credentials = [await fields.counted(), await fields.counted()];
    if (credentials[0].startsWith(FORMAT_MARK) && credentials[0] !== `${FORMAT_MARK}0`) return refuse(5);
    await send(Uint8Array.of(PASSWORD_VERSION, 0));
    version = await fields.u8();
  } else if (method === Method.password) return refuse(5);
  return version === 5 ? readSocks5Request(fields, credentials) : refuse(5);
}

/** What follows the request stays in `reader`. It rejects if the client leaves first. */
export async function readHandshake(
  reader: StreamReader,
  send: (bytes: Bytes) => Promise<void>,
): Promise<SocksRequest | Refusal> {
  const fields = new FieldReader(reader);
  const first = await fields.u8();
  if (first === 4) return readSocks4(fields);
  if (first === 5) return readSocks5(fields, send);
  // GET, HEAD, POST or PUT, and CONNECT.
  return { refusal: "GHPC".includes(String.fromCharCode(first)) ? notAnHttpProxy() : new Uint8Array() };
}
