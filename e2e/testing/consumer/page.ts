/** A user's page. e2e/package.test.ts checks it against the installed declarations, without Node's types. */

import { createClient, type ErrorCode, TorError } from "tearless";
import { openDownloads } from "tearless/downloads";
import { parseDocument } from "tearless/netdoc";
import { joinPeers } from "tearless/peer";

const options = { bridge: "wss://bridge.example" };
const tor = createClient(options);
export const response: Response = await tor.fetch("https://site.test/", { method: "POST", isolation: "one" });
export const socket: WebSocket = tor.webSocket("wss://site.test/");
export const codeOf = (error: unknown): ErrorCode | undefined => (error instanceof TorError ? error.code : undefined);
const downloads = await openDownloads(tor);
const peers = await joinPeers(options);
export const hash: string = (await peers.share(new Blob([]))).hash;

// @ts-expect-error A port is a number.
await tor.connect({ host: "site.test", port: "80" });
// @ts-expect-error There is no such code.
export const code: ErrorCode = "no-such-code";
// @ts-expect-error There is no such event.
downloads.on("finish", () => {});
// @ts-expect-error A hash is text.
await peers.download(1);
// @ts-expect-error There is no such type of document.
parseDocument("", { type: "letter" });
