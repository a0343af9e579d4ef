/** What is used of simple-peer's build for browsers. Its published types would bring Node's globals with them. */

declare module "simple-peer/simplepeer.min.js" {
  type Signal = RTCSessionDescriptionInit | { type: "candidate"; candidate: RTCIceCandidateInit };

  export default class SimplePeer {
    constructor(options: {
      initiator: boolean;
      config: RTCConfiguration;
      channelName: string;
      channelConfig: RTCDataChannelInit;
    });
    readonly bufferSize: number;
    signal(signal: Signal): void;
    send(message: Uint8Array): void;
    destroy(): void;
    on(event: "signal", listener: (signal: Signal) => void): void;
    on(
      event: "iceStateChange",
      listener: (state: RTCIceConnectionState, gathering: RTCIceGatheringState) => void,
    ): void;
    on(event: "data", listener: (message: Uint8Array<ArrayBuffer>) => void): void;
    on(event: "error", listener: (error: Error & { code?: string }) => void): void;
    on(event: "connect" | "close", listener: () => void): void;
  }
}
