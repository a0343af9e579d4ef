/** A user's program for Node. e2e/package.test.ts checks it against the installed declarations. */

import { get } from "node:https";
import { createClient } from "tearless";
import { startBridge } from "tearless/bridge";
import { startDevnet } from "tearless/devnet";
import { parseDocuments } from "tearless/netdoc";
import { createAgents, createConnection } from "tearless/node";
import { startRelay } from "tearless/peer";
import { createDispatcher } from "tearless/undici";
import { request } from "undici";

const { network, bridge } = await startDevnet({ peers: true });
const tor = createClient({ network, dataDirectory: "data" });
get("https://site.test/", { agent: createAgents(tor).httpsAgent });
await request("https://site.test/", { dispatcher: createDispatcher(tor) });
await startRelay({ network, bridge, dataDirectory: "data" });
export const url: string = (await startBridge({ network, limits: { connections: 10 } })).url;

// @ts-expect-error A directory is a path.
createClient({ dataDirectory: true });
// @ts-expect-error The port is missing.
createConnection(tor, { host: "site.test" });
// @ts-expect-error It takes a client.
createDispatcher(bridge);
// @ts-expect-error Peers need a bridge.
await startRelay({ network });
// @ts-expect-error There is no such limit.
await startBridge({ limits: { visitors: 10 } });
// @ts-expect-error A port is a number.
await startDevnet({ bridgePort: "8080" });
// @ts-expect-error A document is text or bytes.
parseDocuments(1);
