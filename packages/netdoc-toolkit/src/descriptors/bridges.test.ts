import { expect, test } from "vitest";
import { sharedData } from "../../../netdoc/src/testing/shared-data.ts";
import { digestsOf, parseDocument, verifyDocument } from "../index.ts";
import { notGood } from "./testing/outcomes.ts";

const [SHA1, SHA256] = ["AB".repeat(20), `${"Q".repeat(42)}A`];
const ENDING = `published 2024-01-10 13:00:00\nrouter-digest-sha256 ${SHA256}\nrouter-digest ${SHA1}\n`;
const SERVER = `router Unnamed 10.1.2.3 50000 0 0
or-address [fd9f:2e19:3bcf::12:3456]:50001
bandwidth 3 2 1
contact somebody
reject *:*
${ENDING}`;
const EXTRA_INFO = `extra-info Unnamed ${"C".repeat(40)}\ntransport obfs4\n${ENDING}`;
const KEY = "signing-key\n-----BEGIN RSA PUBLIC KEY-----\nAAAA\n-----END RSA PUBLIC KEY-----\n";

test.for([
  ["bridge-server-descriptor", SERVER],
  ["bridge-extra-info", EXTRA_INFO],
])(
  "a %s is known by its content, has the digests that it states, and is never taken as signed",
  async ([type, text]) => {
    const document = parseDocument(text as string);
    expect(document).toMatchObject({ type, unrecognizedLines: [] });
    expect(await digestsOf(document)).toEqual({ sha1: SHA1, sha256: SHA256 });
    expect(await notGood(document)).toEqual(["signature: unchecked"]);
  },
);

test.for<[string, string, string]>([
  ["addresses", "a real address", SERVER.replace("10.1.2.3", "192.0.2.1")],
  ["addresses", "a real IPv6 address", SERVER.replace("fd9f:2e19:3bcf", "2001:db8")],
  ["addresses", "more of an IPv6 address than a hash has", SERVER.replace("::12:", "::112:")],
  ["addresses", "a second real address", SERVER.replace("bandwidth", "or-address 192.0.2.1:1\n$&")],
  ["contact", "a contact", SERVER.replace("somebody", "192.0.2.1")],
  ["keys", "an RSA key", SERVER.replace("bandwidth", `${KEY}$&`)],
  ["keys", "an object under an unknown keyword", SERVER.replace("bandwidth", `new-${KEY}$&`)],
  ["keys", "an Ed25519 signature", EXTRA_INFO.replace("transport", "router-sig-ed25519 AAAA\n$&")],
  ["transports", "a transport's address", EXTRA_INFO.replace("obfs4", "obfs4 192.0.2.1:443")],
])("scrubbed-%s fails on %s, and does not repeat it", async ([name, , text]) => {
  const document = parseDocument(text);
  expect(await notGood(document)).toEqual(["signature: unchecked", `scrubbed-${name}: bad`]);
  expect(JSON.stringify(await verifyDocument(document))).not.toMatch(/192\.0|db8/);
});

test("a key after the last line is found too", async () => {
  const text = `${EXTRA_INFO}${KEY}`;
  expect(() => parseDocument(text)).toThrow("must be last");
  expect(await notGood(parseDocument(text, { lenient: true }))).toContain("scrubbed-keys: bad");
});

test.for(["bridge_descriptor", "bridge_descriptor_with_ed25519", "bridge_extrainfo_descriptor_with_ed25519"])(
  "CollecTor's %s is scrubbed",
  async (name, context) => {
    expect(await notGood(parseDocument(sharedData(context, `samples/${name}`)))).toEqual(["signature: unchecked"]);
  },
);
