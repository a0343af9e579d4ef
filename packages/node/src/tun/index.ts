export { checkDeviceName } from "./device.ts";
export { loadKey } from "./key.ts";
export { gatherPeers } from "./peers.ts";
export { describeNode, runNode } from "./run.ts";
