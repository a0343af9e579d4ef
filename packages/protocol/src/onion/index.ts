export {
  acceptedIncrement,
  type EndToEndSettings,
  joinAsClient,
  joinAsService,
  offeredIncrement,
  type ServiceEdge,
} from "./end-to-end.ts";
export * from "./establish-intro.ts";
export * from "./introduction.ts";
export {
  COOKIE_LENGTH,
  decode,
  establishRendezvous,
  type Introduce1,
  IntroduceStatus,
  introduce1,
  introduceAck,
  introEstablished,
  OnionCommand,
  type Rendezvous1,
  rendezvous1,
} from "./messages.ts";
