export { LARGEST_BACKLOG, LARGEST_MESSAGE } from "./framing.ts";
export { type IceSettings, parseIceSettings } from "./ice-settings.ts";
export { type ChannelRequest, type Connection, type ConnectionEvents, openChannel } from "./open.ts";
