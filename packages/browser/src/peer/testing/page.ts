/** A test page that holds both ends of each data channel, with no bridge and no worker. */

import { Condition } from "@tearless/base";
import type { Call } from "@tearless/peer";
import { openChannel } from "@tearless/peer/channel";
import { checkPeerOptions } from "@tearless/peer/facade";
import { connectionInPage } from "../connection-port.ts";
import { serveWebRtc } from "../webrtc.ts";

const { signal } = new AbortController();
const webRtc = await serveWebRtc(checkPeerOptions({}), signal);

function callPair(): Call[] {
  const queues: (string | undefined)[][] = [[], []];
  const arrival = new Condition();
  return queues.map((own, side) => {
    const send = (message?: string): void => {
      queues[1 - side].push(message);
      arrival.notifyAll();
    };
    const receive = async (): Promise<string | undefined> => {
      while (own.length === 0) await arrival.wait();
      return own.shift();
    };
    return { send, receive, close: () => send() };
  });
}

export function channelPair() {
  return Promise.all(
    callPair().map((call, side) => {
      const role = side === 0 ? "caller" : "callee";
      const create = (events) => connectionInPage(webRtc, role, events);
      return openChannel({ call, role, create, relayOnly: false, testing: true }, signal);
    }),
  );
}
