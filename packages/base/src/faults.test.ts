import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { TorError } from "./errors.ts";
import { faultOf, isLocalFailure, isOffline, isPeerFailure, isTransportFailure, retryOf } from "./faults.ts";

const source = readFileSync(new URL("./errors.ts", import.meta.url), "utf8");
const CODES = [...source.matchAll(/^ {2}\| "([a-z\d-]+)"/gm)].map(([, code]) => code).sort();
const codesWhere = (isSo) => CODES.filter((code) => isSo(new TorError(code, "It failed.")));
const words = (...texts) => texts.join(" ").trim().split(/\s+/).sort();

const PEERS = "ice-failed peer-list-invalid peer-unreachable too-few-peers";
const TRANSPORT = "bridge-busy bridge-refused bridge-unreachable offline";
const AWAY = "clock-skew consensus-expired directory-incomplete guards-unreachable";

test.each([
  ["no peer could be had", isPeerFailure, words(PEERS, "webrtc-unavailable")],
  ["the way to the first relay failed", isTransportFailure, words(TRANSPORT, PEERS, "webrtc-unavailable")],
  ["the network is out of reach", isOffline, words(TRANSPORT, PEERS, AWAY)],
  [
    "the fault is on this client's side",
    isLocalFailure,
    words(
      `${TRANSPORT} ${PEERS} ${AWAY} bad-argument bad-network client-closed consensus-bad-signature
      consensus-not-yet-valid consensus-under-signed insecure-context protocol-unsupported webrtc-unavailable worker-failed`,
    ),
  ],
  [
    "another try may work soon",
    (error) => retryOf(error) === "soon",
    words(`bridge-busy bridge-unreachable cell-corrupt circuit-destroyed circuit-handshake circuit-truncated
      connection-closed connection-refused connection-reset connection-timeout directory-incomplete
      directory-unavailable exit-failed http-truncated no-route relay-unreachable timeout tls-bad-record tls-truncated
      tor-protocol`),
  ],
])("exactly these codes say that %s", (_, isSo, expected) => {
  expect(codesWhere(isSo)).toEqual(expected);
});

test("a failed check of a certificate or an identity is never retried", () => {
  const checks = CODES.filter((code) => /certificate|identity|signature|downgrade|mismatch/.test(code));
  expect(checks.length).toBeGreaterThan(15);
  expect(codesWhere((error) => retryOf(error) === "never")).toEqual(expect.arrayContaining(checks));
});

test("an error that is not ours blames no relay, and an unknown code nobody; neither is retried", () => {
  const errors = [
    new Error("A bug."),
    undefined,
    new TorError("from-a-later-release", ""),
    new TorError("toString", ""),
  ];
  expect(errors.map(faultOf)).toEqual(["client", "client", "unknown", "unknown"]);
  expect(errors.map(retryOf)).toEqual(Array(4).fill("never"));
});
