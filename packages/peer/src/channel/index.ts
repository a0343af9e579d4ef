export { LARGEST_BACKLOG, LARGEST_MESSAGE } from "./framing.ts";
export { type ChannelRequest, type Connection, type ConnectionEvents, openChannel } from "./open.ts";
