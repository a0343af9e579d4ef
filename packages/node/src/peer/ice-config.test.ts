import { checkPeerOptions } from "@tearless/peer/facade";
import { expect, test } from "vitest";
import { iceConfig } from "./ice-config.ts";

const LOGIN = { username: "a:b@c", credential: "d/e" };
const configOf = (options, testing = false, urls = ["wss://bridge.example/"]) =>
  iceConfig(checkPeerOptions(options), testing, urls);

test("has no ICE server unless it is given one, and takes the URLs over UDP", () => {
  expect(configOf({}).iceServers).toEqual([]);
  const urls = ["turns:a.example", "turn:a.example?transport=tcp", "turn:[2001:db8::1]:99?transport=udp"];
  expect(configOf({ iceServers: [{ urls: "stun:b.example" }, { urls, ...LOGIN }] }).iceServers).toEqual([
    { hostname: "b.example", port: 3478 },
    { hostname: "2001:db8::1", port: 99, username: "a:b@c", password: "d/e", relayType: "TurnUdp" },
  ]);
});

test.each([
  [{ iceServers: [{ urls: "turns:a.example", ...LOGIN }] }],
  [{ iceServers: [{ urls: ["stun:a.example", "turns:a.example"], ...LOGIN }], iceTransportPolicy: "relay" }],
])("refuses %j", (options) => {
  expect(() => configOf(options)).toThrow("over UDP");
});

test.each([
  [true, ["ws://127.0.0.1:1/", "ws://localhost:2/"], "127.0.0.1"],
  [true, ["ws://[::1]:1/"], "::1"],
  [true, ["ws://127.0.0.1:1/", "ws://10.0.0.1:2/"], undefined],
  [false, ["ws://127.0.0.1:1/"], undefined],
])("with testing %s and the bridges %j, binds to %s", (testing, urls, address) => {
  expect(configOf({}, testing, urls).bindAddress).toBe(address);
});
