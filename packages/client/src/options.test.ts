import { expect, test } from "vitest";
import { parseOptions } from "./options.ts";

const FINGERPRINT = "4352E58420E68F5E40BF7C74FADDCCD9D1349413";

test.each([FINGERPRINT, FINGERPRINT.toLowerCase().replace(/.{4}/g, "$& ")])("reads the fingerprint %s", (text) => {
  expect(parseOptions({ bridge: `https://bridge.example/tor  ${text}` }).bridges).toEqual([
    { url: "wss://bridge.example/tor/", router: { fingerprint: FINGERPRINT, host: "bridge.example" } },
  ]);
});

test.each([
  [`wss://bridge.example ${FINGERPRINT.slice(1)}`, "40 hexadecimal"],
  [`wss://bridge.example/tor ${FINGERPRINT} cert=x`, "40 hexadecimal"],
  [FINGERPRINT, "must be a URL"],
  [[`wss://one.example ${FINGERPRINT}`, "wss://two.example"], "every bridge or for none"],
])("refuses the bridge %s", (bridge, text) => {
  expect(() => parseOptions({ bridge })).toThrow(text);
});
