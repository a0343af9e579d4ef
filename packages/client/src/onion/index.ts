export { Linger } from "../circuits/linger.ts";
export type { TrackedCircuit } from "../circuits/tracked-circuit.ts";
export type { Directory, Relay } from "../directory/directory.ts";
export type { CarriedStream } from "../streams/carried-stream.ts";
export { type OnionCircuitRequest, OnionCircuits } from "./circuits.ts";
export type { OnionContext, Onions } from "./hook.ts";
export type { NamedRelay } from "./named-relay.ts";
export { type Ringed, type RingMember, RingSource } from "./ring-source.ts";
