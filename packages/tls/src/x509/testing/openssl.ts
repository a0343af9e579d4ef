/** OpenSSL's verdict on a chain: a node:tls client meets a node:tls server on loopback. */

import { once } from "node:events";
import type { AddressInfo } from "node:net";
import { checkServerIdentity, connect, createServer, type TlsOptions } from "node:tls";
import { domainToASCII } from "node:url";
import type { Scenario } from "./chain-case.ts";

/** Security level 0 lets a server load weak keys and hashes. */
function serverOptions({ chain }: Scenario): TlsOptions {
  return { key: chain[0].keyPem, cert: chain.map(({ pem }) => pem).join(""), ciphers: "DEFAULT:@SECLEVEL=0" };
}

/** "ok", or why the client refused the chain. A handshake that fails for another reason rejects. */
export async function opensslVerdict(scenario: Scenario): Promise<string> {
  const server = createServer(serverOptions(scenario), (socket) => socket.on("error", () => {}).resume());
  await once(server.listen(0, "127.0.0.1"), "listening");
  // Node's check takes a name as a URL would hand it over, but an IPv6 address without its brackets.
  const host = domainToASCII(scenario.host).replace(/^\[|\]$/g, "");
  const client = connect({
    host: "127.0.0.1",
    port: (server.address() as AddressInfo).port,
    ca: scenario.roots.map(({ pem }) => pem),
    // Level 2 asks for 112 bits of security: RSA-2048, and no SHA-1.
    ciphers: "DEFAULT:@SECLEVEL=2",
    checkServerIdentity: (_, certificate) => checkServerIdentity(host, certificate),
    // The verdict is read below, which keeps it apart from a failed handshake.
    rejectUnauthorized: false,
  });
  try {
    await once(client, "secureConnect");
    return client.authorized ? "ok" : String(client.authorizationError);
  } finally {
    client.destroy();
    server.close();
  }
}
