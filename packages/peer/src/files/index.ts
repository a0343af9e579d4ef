export type { Claim, FileStore, TemporaryFile } from "./file-store.ts";
export { Files } from "./files.ts";
export { FILE_INDEX_LIMITS, RECORD_LENGTH } from "./index-record.ts";
export { type FileIndexStorage, fileIndexRoutes } from "./index-routes.ts";
export { memoryFileIndex } from "./memory-file-index.ts";
export { memoryFileStore } from "./memory-file-store.ts";
export { CHAIN_LENGTH, PIECE_DATA } from "./pieces.ts";
