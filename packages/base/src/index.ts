/**
 * What every other package builds on, with no knowledge of Tor's protocol. Every connection is a `ByteStream`. Every
 * failure is a `TorError` with a code, and one table in faults.ts says whose fault each code is and whether to retry.
 * Every wait has a bound and an `AbortSignal`: there is one deadline, one semaphore, one back-off, and one way to join
 * signals. The time of day and the `Store` are passed in, so that the packages above need no I/O of their own.
 */

export * from "./byte-stream.ts";
export * from "./bytes.ts";
export * from "./clock.ts";
export * from "./errors.ts";
export * from "./faults.ts";
export * from "./host-name.ts";
export * from "./inbox.ts";
export * from "./ip-address.ts";
export * from "./memory-pipe.ts";
export * from "./signals.ts";
export * from "./store.ts";
export * from "./stream-reader.ts";
export * from "./token-bucket.ts";
export * from "./waits.ts";
