export { Bridge } from "./bridge.ts";
export { type BridgeLine, type ClientOptions, parseOptions, type WorkerSettings } from "./options.ts";
export { closeError, type OpenWebSocket } from "./websocket.ts";
