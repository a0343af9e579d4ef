/** What a relay needs of this package, beyond what a client does. */

export {
  type Create2,
  create2,
  created2,
  DestroyReason,
  extend2,
  LinkSpecifierType,
} from "./circuit/circuit-messages.ts";
export { RelayCommand, type RelayMessage } from "./circuit/relay-message.ts";
export {
  answerCreate2,
  answerFast,
  type HandshakeAnswer,
  HandshakeType,
  NTOR_REQUEST_LENGTH,
} from "./handshake/answer.ts";
export { CELL_BODY_LENGTH, type Cell, CellCommand, encodeCell } from "./link/cell.ts";
export { LinkPadding } from "./link/padding.ts";
export type { FlowControl } from "./stream/flow-control.ts";
export type { Carrier } from "./stream/multiplexer.ts";
export { ServingEdge, StreamRefusal } from "./stream/serving-edge.ts";
export { type Begin, begin, EndReason, resolved } from "./stream/stream-messages.ts";
export { violation } from "./violation.ts";
