export { MAX_BACKLOG_SIZE, MAX_MESSAGE_SIZE } from "./framing.ts";
export { type ChannelRequest, type Connection, type ConnectionEvents, openChannel } from "./open.ts";
