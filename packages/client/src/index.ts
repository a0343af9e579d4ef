export type * from "./api.ts";
export type * from "./backend.ts";
export { Client, type ClientSettings } from "./client.ts";
export { createFacade } from "./facade.ts";
export type { Machinery } from "./machinery.ts";
export type { BridgeLine, ClientOptions, WorkerSettings } from "./options.ts";
export { parseOptions } from "./options.ts";
export type { Platform, Route } from "./platform.ts";
export type * from "./reports.ts";
