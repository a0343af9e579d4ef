/** Which of vitest's projects each test file outside e2e/ belongs to. docs/internals/testing.md gives the rule. */

import { existsSync, readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";

export const FOLDERS: readonly string[] = ["packages", "bridge-server", "devnet", "apps", "scripts"];

/** Paths without `.test.ts`. Every other file is a unit test. */
export const INTEGRATION: readonly string[] = [
  // These start other programs, or read dist/.
  "apps/cli/src/cli",
  "apps/cli/src/inspect",
  "apps/cli/src/relay",
  "bridge-server/src/formats",
  "bridge-server/src/limits/open-files",
  "bridge-server/src/peers/redis-state",
  "bridge-server/src/peers/router",
  "packages/http/src/server/clients",
  "packages/node/src/killed-key-write",
  "packages/tls/src/connection",
  "packages/tls/src/server/accept",
  "packages/tls/src/x509/write-certificate",
  "scripts/api/report",
  "scripts/check-imports",
  "scripts/docs",
  "scripts/setup",
  "scripts/suites",

  // These run a bridge, a network of relays, or OpenSSL's side of many handshakes.
  "bridge-server/src/bridge",
  "bridge-server/src/download",
  "bridge-server/src/peers/signalling-server",
  "bridge-server/src/peers/service",
  "bridge-server/src/limits/replies",
  "bridge-server/src/router",
  "bridge-server/src/routes",
  "bridge-server/src/routes.property",
  "bridge-server/src/server",
  "bridge-server/src/tunnel",
  "devnet/src/devnet",
  "packages/node/src/offline",
  "packages/node/src/peer/webrtc",
  "packages/onion/src/host/introduction-point-set",
  "packages/onion/src/host/rendezvous",
  "packages/onion/src/host/service",
  "packages/onion/src/host/rendezvous-circuits",
  "packages/peer/src/client/peer-client",
  "packages/peer/src/files/over-relays",
  "packages/peer/src/relay/run",
  "packages/peer/src/relay/start",
  "packages/relay/src/exit/exit",
  "packages/relay/src/onion/hsdir-routes",
  "packages/relay/src/onion/introduction-points",
  "packages/relay/src/onion/onion-roles",
  "packages/relay/src/onion/rendezvous-points",
  "packages/relay/src/router/circuits",
  "packages/relay/src/router/limits",
  "packages/relay/src/router/relay-circuit.property",
  "packages/tls/src/interop",
  "packages/tls/src/tampering",
  "packages/tls/src/x509/openssl-matrix",

  // These read documents of a megabyte or more.
  "packages/circuits/src/path/real-paths",
  "packages/netdoc/src/exit-policy",
  "packages/netdoc/src/make-consensus-diff",
  "packages/netdoc/src/real-documents",
  "packages/netdoc/src/server-descriptor",
  "packages/netdoc-toolkit/src/statuses/real-against-client",
  "packages/netdoc-toolkit/src/statuses/real-statuses",
];

/** Unit tests share a process, and so its modules. A file that replaces a module needs its own. */
const REPLACES_MODULES = /\bvi\.(?:mock|doMock|resetModules)\(/;

export type TestFiles = Record<"unit" | "mocking" | "integration", string[]>;

export function sortTestFiles(root: string): TestFiles {
  const sorted: TestFiles = { unit: [], mocking: [], integration: [] };
  for (const folder of FOLDERS.filter((each) => existsSync(join(root, each)))) {
    for (const name of readdirSync(join(root, folder), { recursive: true, encoding: "utf8" })) {
      const path = `${folder}/${name.replaceAll("\\", "/")}`;
      if (!path.endsWith(".test.ts") || path.includes("/node_modules/")) continue;
      if (INTEGRATION.includes(path.slice(0, -".test.ts".length))) sorted.integration.push(path);
      else sorted[REPLACES_MODULES.test(readFileSync(join(root, path), "utf8")) ? "mocking" : "unit"].push(path);
    }
  }
  return sorted;
}
