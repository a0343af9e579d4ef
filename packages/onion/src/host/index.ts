export { formatSecretKeyFile as exportKey, type OnionIdentity } from "@tearless/netdoc/onion";
export type * from "../network.ts";
export { deleteIdentity, type HeldIdentity, type KeyStore, loadIdentity, readIdentity } from "./identity.ts";
export type { HostedService, HostLimits, HostOptions, HostStatus } from "./options.ts";
export { hostService } from "./service.ts";
