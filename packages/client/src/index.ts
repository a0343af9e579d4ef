export { Client, type ClientSettings } from "./client.ts";
export { bundleOf, decodeBundle, encodeBundle, LARGEST_BUNDLE } from "./directory/bundle.ts";
export type { Directory } from "./directory/directory.ts";
export { mirrorDirectory } from "./directory/mirror.ts";
export type * from "./facade/index.ts";
export type { Platform, Route, Store } from "./platform.ts";
export { Routes } from "./routes.ts";
