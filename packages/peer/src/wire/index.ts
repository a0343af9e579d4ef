/** The formats of the list and of signalling, for the bridge's side of them. */

export * from "../signalling/list.ts";
export * from "../signalling/messages.ts";
export * from "../signalling/proof.ts";
