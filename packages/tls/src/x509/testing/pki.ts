/** Issues certificates for tests, good and bad. Keys and signatures come from node:crypto. */

import { constants, generateKeyPair, type KeyObject, randomInt, sign } from "node:crypto";
import { promisify } from "node:util";
import { type Bytes, concat, DAY, parseIp } from "@tearless/base";
import { Tag, toBase64 } from "@tearless/crypto";
import { bitString, element, integer, NULL, objectIdentifier, sequence, TRUE, text, time } from "./asn1.ts";

export interface Issued {
  der: Bytes;
  pem: string;
  keyPem: string;
  privateKey: KeyObject;
  spki: Bytes;
  /** In DER. */
  subject: Bytes;
}

type KeyKind = "rsa" | "rsa-1024" | "rsa-2047" | "P-224" | "P-256" | "P-384" | "P-521" | "secp256k1" | "ed25519";
type Hash = keyof typeof HASHES;

/** A host name, an IP address (with `/BITS` in a constraint), or a GeneralName in DER. */
export type Name = string | Bytes;

export interface IssueOptions {
  /** A common name, attributes as in `O=Example,CN=Root`, or DER. By default, a name that no other has. */
  subject?: string | Bytes;
  /** Without one, the certificate signs itself. */
  issuer?: Issued;
  ca?: boolean;
  /** The subjectAltName extension. */
  names?: Name[];
  /** P-256 by default. Given a certificate, its key is used again. */
  key?: KeyKind | Issued;
  /** By default, from a day ago until 30 days from now. */
  notBefore?: number;
  notAfter?: number;
  hash?: Hash;
  /** Signs with RSA-PSS. A number is the salt's length, which is otherwise the hash's. */
  pss?: boolean | number;
  /** Version 1 has no extensions, like a Tor relay's certificate. */
  version?: 1 | 3;
  /** `false` leaves the extension out. */
  basicConstraints?: false;
  pathLength?: number;
  /** By default, keyCertSign for a CA and digitalSignature for others. `false` leaves the extension out. */
  keyUsage?: (keyof typeof KEY_USAGES)[] | false;
  extendedKeyUsage?: (keyof typeof PURPOSES)[];
  permitted?: Name[];
  excluded?: Name[];
  /** Further ones, made by `extension`. */
  extensions?: Bytes[];
  /** Changes the fields of the TBSCertificate before it is signed. */
  edit?(fields: Bytes[]): Bytes[];
}

const KEY_USAGES = { digitalSignature: 0x80, keyEncipherment: 0x20, keyCertSign: 0x04, cRLSign: 0x02 };
const PURPOSES = { serverAuth: "1.3.6.1.5.5.7.3.1", clientAuth: "1.3.6.1.5.5.7.3.2", any: "2.5.29.37.0" };
const ATTRIBUTES: Record<string, string> = { CN: "2.5.4.3", O: "2.5.4.10", OU: "2.5.4.11", E: "1.2.840.113549.1.9.1" };
const HASHES = {
  md5: { rsa: 4, ecdsa: "", sha2: 0, bytes: 16 },
  sha1: { rsa: 5, ecdsa: "1", sha2: 0, bytes: 20 },
  sha224: { rsa: 14, ecdsa: "3.1", sha2: 4, bytes: 28 },
  sha256: { rsa: 11, ecdsa: "3.2", sha2: 1, bytes: 32 },
  sha384: { rsa: 12, ecdsa: "3.3", sha2: 2, bytes: 48 },
  sha512: { rsa: 13, ecdsa: "3.4", sha2: 3, bytes: 64 },
};

export function extension(id: string, value: Bytes, critical = false): Bytes {
  return sequence(objectIdentifier(id), ...(critical ? [TRUE] : []), element(Tag.octetString, value));
}

export function distinguishedName(name: string, stringTag: number = Tag.utf8String): Bytes {
  const parts = (name.includes("=") ? name : `CN=${name}`).split(",").map((part) => {
    const [type = "", value = ""] = part.split("=");
    const encoded = text(type === "E" ? Tag.ia5String : stringTag, value);
    return element(Tag.set, sequence(objectIdentifier(ATTRIBUTES[type] ?? type), encoded));
  });
  return sequence(...parts);
}

function generalName(name: Name): Bytes {
  if (typeof name !== "string") return name;
  const [host = "", bits] = name.split("/");
  const address = parseIp(host);
  if (!address) return text(0x82, name);
  const mask = address.map((_, index) => 0xff00 >> Math.max(0, Math.min(8, Number(bits) - 8 * index)));
  return element(0x87, bits ? concat(address, mask) : address);
}

export function toPem(der: Bytes): string {
  return `-----BEGIN CERTIFICATE-----\n${toBase64(der).replace(/.{1,64}/g, "$&\n")}-----END CERTIFICATE-----\n`;
}

async function makeKey(kind: KeyKind | Issued): Promise<Pick<Issued, "privateKey" | "spki">> {
  if (typeof kind !== "string") return kind;
  const generate = promisify(generateKeyPair);
  const { privateKey, publicKey } = await (kind === "ed25519"
    ? generate("ed25519")
    : kind.startsWith("rsa")
      ? generate("rsa", { modulusLength: Number(kind.slice(4)) || 2048 })
      : generate("ec", { namedCurve: kind }));
  return { privateKey, spki: new Uint8Array(publicKey.export({ type: "spki", format: "der" })) };
}

function algorithmIdentifier(key: KeyObject, hash: Hash, saltLength: number | undefined): Bytes {
  const { rsa, ecdsa, sha2 } = HASHES[hash];
  const pkcs1 = (arc: number, parameters: Bytes) => sequence(objectIdentifier(`1.2.840.113549.1.1.${arc}`), parameters);
  if (key.asymmetricKeyType === "ed25519") return sequence(objectIdentifier("1.3.101.112"));
  if (key.asymmetricKeyType === "ec") return sequence(objectIdentifier(`1.2.840.10045.4.${ecdsa}`));
  if (saltLength === undefined) return pkcs1(rsa, NULL);
  const digest = sequence(objectIdentifier(`2.16.840.1.101.3.4.2.${sha2}`), NULL);
  return pkcs1(
    10,
    sequence(element(0xa0, digest), element(0xa1, pkcs1(8, digest)), element(0xa2, integer(saltLength))),
  );
}

function extensionsOf(options: IssueOptions): Bytes[] {
  const { ca, pathLength, names, extendedKeyUsage, permitted, excluded } = options;
  const { keyUsage = [ca ? "keyCertSign" : "digitalSignature"] } = options;
  const extensions: Bytes[] = [];
  if (options.basicConstraints !== false) {
    const fields = [...(ca ? [TRUE] : []), ...(pathLength === undefined ? [] : [integer(pathLength)])];
    extensions.push(extension("2.5.29.19", sequence(...fields), true));
  }
  if (keyUsage) {
    const bits = keyUsage.reduce((all, usage) => all | KEY_USAGES[usage], 0);
    const unused = 31 - Math.clz32(bits & -bits);
    extensions.push(extension("2.5.29.15", element(Tag.bitString, Uint8Array.of(unused, bits)), true));
  }
  if (extendedKeyUsage) {
    const purposes = extendedKeyUsage.map((purpose) => objectIdentifier(PURPOSES[purpose]));
    extensions.push(extension("2.5.29.37", sequence(...purposes)));
  }
  if (names) extensions.push(extension("2.5.29.17", sequence(...names.map(generalName))));
  if (permitted || excluded) {
    const subtrees = (tag: number, list?: Name[]) =>
      list ? [element(tag, ...list.map((name) => sequence(generalName(name))))] : [];
    extensions.push(extension("2.5.29.30", sequence(...subtrees(0xa0, permitted), ...subtrees(0xa1, excluded)), true));
  }
  return [...extensions, ...(options.extensions ?? [])];
}

export async function issue(options: IssueOptions = {}): Promise<Issued> {
  const { hash = "sha256", pss, version = 3, edit = (fields) => fields } = options;
  const serial = randomInt(1, 2 ** 47);
  const { subject: name = `Test ${options.ca ? "authority" : "site"} ${serial}` } = options;
  const subject = typeof name === "string" ? distinguishedName(name) : name;
  const { privateKey, spki } = await makeKey(options.key ?? "P-256");
  const signer = options.issuer ?? { privateKey, subject };
  const saltLength = pss === true ? HASHES[hash].bytes : pss || undefined;
  const algorithm = algorithmIdentifier(signer.privateKey, hash, saltLength);
  const extensions = version === 3 ? extensionsOf(options) : [];
  const body = sequence(
    ...edit([
      ...(version === 3 ? [element(0xa0, integer(2))] : []),
      integer(serial),
      algorithm,
      signer.subject,
      sequence(time(options.notBefore ?? Date.now() - DAY), time(options.notAfter ?? Date.now() + 30 * DAY)),
      subject,
      spki,
      ...(extensions.length > 0 ? [element(0xa3, sequence(...extensions))] : []),
    ]),
  );
  const signature = sign(signer.privateKey.asymmetricKeyType === "ed25519" ? null : hash, body, {
    key: signer.privateKey,
    ...(saltLength && { padding: constants.RSA_PKCS1_PSS_PADDING, saltLength }),
  });
  const der = sequence(body, algorithm, bitString(signature));
  const keyPem = privateKey.export({ type: "pkcs8", format: "pem" }).toString();
  return { der, pem: toPem(der), keyPem, privateKey, spki, subject };
}
