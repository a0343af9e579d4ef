export { Links } from "../circuits/links.ts";
export { TrackedCircuit } from "../circuits/tracked-circuit.ts";
export { decodeScope } from "../facade/scope.ts";
export { isPeerFailure, isRouteFailure, Routes } from "../routes.ts";
export { Storage } from "../storage/storage.ts";
export type { FirstHops } from "./first-hops.ts";
