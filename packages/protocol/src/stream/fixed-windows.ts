/** The original flow control, with fixed windows for the circuit and for each stream (tor-spec, "Flow control"). */

import { defaultParameters } from "../parameters.ts";
import { RelayCommand } from "../relay-cell/relay-message.ts";
import { violation } from "../violation.ts";
import type { FlowControl } from "./flow-control.ts";

const STREAM_WINDOW = 500;
const STREAM_INCREMENT = 50;
/** While a reader is this far behind, its stream earns the peer no more window. */
const UNREAD_LIMIT = 128 * 1024;

export function fixedWindows(parameter = defaultParameters): FlowControl {
  return {
    name: "fixed-windows",
    increment: 100,
    window: parameter("circwindow", 1000, 100, 1000),
    onCheckpoint() {},
    onSendme() {},
    forStream({ send }) {
      let packageWindow = STREAM_WINDOW;
      let deliverWindow = STREAM_WINDOW;
      const acknowledge = (unread: number): void => {
        while (unread < UNREAD_LIMIT && deliverWindow <= STREAM_WINDOW - STREAM_INCREMENT) {
          deliverWindow += STREAM_INCREMENT;
          send(RelayCommand.sendme, new Uint8Array(0));
        }
      };
      return {
        maySend: () => packageWindow > 0,
        onSent() {
          packageWindow--;
        },
        onData(unread) {
          if (--deliverWindow < 0) throw violation("sent more data than a stream's window allows");
          acknowledge(unread);
        },
        onRead: (_, unread) => acknowledge(unread),
        onMessage({ command }) {
          if (command !== RelayCommand.sendme) throw violation(`sent message ${command} on a stream`);
          packageWindow += STREAM_INCREMENT;
          if (packageWindow > STREAM_WINDOW) throw violation("acknowledged stream data that was never sent");
        },
      };
    },
  };
}
