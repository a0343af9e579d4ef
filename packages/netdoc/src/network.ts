/** Which Tor network to use: whom to trust, and whom to ask first. */

import { type Endpoint, isPrivateIp, messageOf, parseEndpoint, parseIp, TorError } from "@tearless/base";
import { type Fingerprint, parseFingerprint, parseInteger, refuse } from "./fields.ts";
import { AUTHORITIES, FALLBACKS } from "./public-network.generated.ts";
import { parseTorrc, type TorrcLine } from "./torrc.ts";

/** A relay known without a consensus. */
export interface DirectoryServer {
  readonly fingerprint: Fingerprint;
  /** Its ORPorts. */
  readonly ipv4: Endpoint;
  readonly ipv6: Endpoint | undefined;
}

export interface Authority extends DirectoryServer {
  readonly v3Identity: Fingerprint;
}

export interface Network {
  readonly authorities: readonly Authority[];
  readonly fallbacks: readonly DirectoryServer[];
  /** Allows private addresses, and paths through relays that share a subnet. */
  readonly testing: boolean;
  /** Whether the authorities are the built-in ones. */
  readonly isPublic: boolean;
}

/** A fingerprint after `=` is one word, even in the groups of four in which tor prints it. */
function wordsOf(value: string): string[] {
  return value.replace(/=\$?([\da-f]{4}\s+){9}/gi, (groups) => groups.replace(/\s/g, "")).split(/\s+/);
}

function setting(words: readonly string[], name: string): string | undefined {
  return words.find((word) => word.toLowerCase().startsWith(`${name}=`))?.slice(name.length + 1);
}

function requiredSetting(words: readonly string[], name: string): string {
  return setting(words, name) ?? refuse(words.join(" "), `complete: it needs ${name}=`);
}

function parseServer(
  words: readonly string[],
  address: string,
  fingerprint: string,
  testing: boolean,
): DirectoryServer {
  // The port after the address is the DirPort, which a client never uses.
  const host = address.replace(/:\d+$/, "");
  const ip = parseIp(host);
  if (ip?.length !== 4) refuse(address, "an IPv4 address");
  if (!testing && isPrivateIp(ip)) refuse(address, 'a public address; a private network needs "TestingTorNetwork 1"');
  const ipv6 = setting(words, "ipv6");
  return {
    fingerprint: parseFingerprint(fingerprint),
    ipv4: { host, port: parseInteger(requiredSetting(words, "orport"), 1, 65535) },
    ipv6: ipv6 === undefined ? undefined : (parseEndpoint(ipv6) ?? refuse(ipv6, "an address and port")),
  };
}

/** `[nickname] [flags] ADDRESS:DIRPORT FINGERPRINT`. A bridge authority signs no consensus, and gives nothing. */
function parseAuthority(value: string, testing: boolean): Authority[] {
  const words = wordsOf(value);
  const at = words.findIndex((word) => /^\d+\.[^=]*$/.test(word));
  if (at < 0) refuse(value, "complete: it needs an IPv4 address and port");
  if (words.some((word) => /^bridge$/i.test(word)) && setting(words, "v3ident") === undefined) return [];
  const server = parseServer(words, words[at] as string, words.slice(at + 1).join(" "), testing);
  return [{ ...server, v3Identity: parseFingerprint(requiredSetting(words, "v3ident")) }];
}

/** `ADDRESS[:DIRPORT] orport=PORT id=FINGERPRINT [ipv6=[ADDRESS]:PORT]` */
function parseFallback(value: string, testing: boolean): DirectoryServer {
  const words = wordsOf(value);
  return parseServer(words, words.find((word) => !word.includes("=")) ?? "", requiredSetting(words, "id"), testing);
}

function parseLines<T>(lines: readonly TorrcLine[], options: readonly string[], parser: (value: string) => T): T[] {
  return lines
    .filter(({ option }) => options.includes(option))
    .map(({ number, value }) => {
      try {
        return parser(value);
      } catch (cause) {
        throw new TorError("bad-network", `The network description, line ${number}: ${messageOf(cause)}`, { cause });
      }
    });
}

export function publicNetwork(): Network {
  return {
    authorities: AUTHORITIES.flatMap((line) => parseAuthority(line, false)),
    fallbacks: FALLBACKS.map((line) => parseFallback(line, false)),
    testing: false,
    isPublic: true,
  };
}

/** Reads the `DirAuthority`, `FallbackDir` and `TestingTorNetwork` lines of a torrc, and ignores the rest. */
export function parseNetwork(torrc: string): Network {
  // A file in UTF-16 that the caller read as UTF-8 has a broken byte-order mark, and a NUL beside each character.
  const lines = parseTorrc(torrc.replace(/^\ufffd+|\0/g, ""));
  const testing = parseLines(lines, ["testingtornetwork"], (value) => parseInteger(value, 0, 1)).at(-1) === 1;
  const fallbacks = parseLines(lines, ["fallbackdir"], (value) => parseFallback(value, testing));
  const listed = parseLines(lines, ["dirauthority", "dirserver", "alternatedirauthority"], (value) =>
    parseAuthority(value, testing),
  );
  const authorities = [...new Map(listed.flat().map((authority) => [authority.v3Identity, authority])).values()];
  if (authorities.length > 0) return { authorities, fallbacks, testing, isPublic: false };
  // As in C tor, fallbacks alone are other ways into the public network. Text that names nobody is a mistake.
  if (fallbacks.length > 0 && listed.length === 0 && !testing) return { ...publicNetwork(), fallbacks };
  throw new TorError(
    "bad-network",
    "The network description has no DirAuthority line with a v3ident. " +
      "Give the text of a torrc, or no description at all for the public Tor network.",
  );
}
