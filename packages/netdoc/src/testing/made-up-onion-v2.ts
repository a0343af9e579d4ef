/** A version 2 onion descriptor, made with OpenSSL's RSA. */

import { createHash, generateKeyPairSync, privateEncrypt } from "node:crypto";
import { formatObject } from "../items.ts";
import { toBase32 } from "../onion/address.ts";

const sha1 = (...parts: (string | Buffer)[]): Buffer =>
  parts.reduce((hash, part) => hash.update(part), createHash("sha1")).digest();

/** Its one introduction point is at 192.0.2.1:443, unless `points` replaces the list. */
export function makeOnionDescriptorV2(points?: Buffer): { text: string; address: string } {
  const { publicKey, privateKey } = generateKeyPairSync("rsa", { modulusLength: 1024 });
  const der = publicKey.export({ type: "pkcs1", format: "der" });
  const key = formatObject("RSA PUBLIC KEY", der);
  const [permanentId, secret] = [sha1(der).subarray(0, 10), sha1("secret")];
  const point = `introduction-point ${"a".repeat(32)}\nip-address 192.0.2.1\nonion-port 443\nonion-key\n${key}\nservice-key\n${key}\n\n`;
  const signed = [
    `rendezvous-service-descriptor ${toBase32(sha1(permanentId, secret))}`,
    `version 2\npermanent-key\n${key}\nsecret-id-part ${toBase32(secret)}`,
    "publication-time 2015-02-23 20:00:00\nprotocol-versions 2,3\nintroduction-points",
    formatObject("MESSAGE", points ?? Buffer.from(point)),
    "signature\n",
  ].join("\n");
  const signature = formatObject("SIGNATURE", privateEncrypt(privateKey, sha1(signed)));
  return { text: `${signed}${signature}\n`, address: `${toBase32(permanentId)}.onion` };
}
