export type * from "../reports.ts";
export type * from "./api.ts";
export type * from "./backend.ts";
export { createFacade } from "./facade.ts";
export { encodeScope } from "./scope.ts";
