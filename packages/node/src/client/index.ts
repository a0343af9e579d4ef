export { storageError } from "../file-store.ts";
export { readTextFile, unreadableFile } from "../text-file.ts";
export { incomingStream } from "./incoming-stream.ts";
export { createNodeClient, type NodeClient } from "./node-client.ts";
export type { NodeClientOptions } from "./tearless-node.ts";
