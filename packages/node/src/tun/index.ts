export { gatherPeers } from "./address.ts";
export { checkDeviceName } from "./device.ts";
export { loadKey } from "./key.ts";
export { describeNode, runNode } from "./run.ts";
