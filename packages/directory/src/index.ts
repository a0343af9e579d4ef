/**
 * The list of relays. A `Directory` is a consensus that the authorities have signed, and the microdescriptors whose
 * digests it lists; nothing else gets into one. The `DirectoryManager` takes it from the store, from a WebSocket
 * bridge's bundle or from relays, verifies it whatever the source, stores it, and hands it out once enough of it is
 * there to choose a path safely. A relay keeps a `DocumentStore` instead, with both flavours, to serve. One
 * `UpdateLoop` decides for all of them when to ask again. This package builds no circuit: it is handed a way to open one.
 */

export { bundleOf, decodeBundle, encodeBundle, MAX_BUNDLE_SIZE } from "./bundle.ts";
export { DirectoryCache } from "./cache.ts";
export { Directory, type DirectoryInfo, type Relay } from "./directory.ts";
export type { OpenCircuit } from "./documents.ts";
export { fallbacksOf } from "./download.ts";
export { type BundleSource, DirectoryManager, type DirectoryRelays } from "./manager.ts";
export { CachedDocument, Effort, type Encoding, encode, inPieces, PIECE } from "./mirror/compression.ts";
export { DocumentStore, type ListedRelay } from "./mirror/document-store.ts";
export { mirrorDocuments } from "./mirror/mirror.ts";
export { postDocument, requestDocument } from "./request.ts";
export { NetworkStorage } from "./storage.ts";
export { checkAllowedUsable, checkProtocols } from "./usability.ts";
export { draw, isEligible, type Position, weightedRelays } from "./weights.ts";
