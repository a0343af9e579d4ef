export { PeerClient, type PeerClientSettings } from "./peer-client.ts";
