export { peerEndpoint, peerOf } from "./endpoint.ts";
export { openMembership } from "./membership.ts";
