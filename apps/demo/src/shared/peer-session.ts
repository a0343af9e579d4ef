/** This tab's use of the peer network. No peer code is loaded, and nothing of WebRTC starts, until a panel asks. */

import { type ClientOptions, TorError } from "tearless";
import type { PeerOptions, Peers, Relay } from "tearless/peer";

export class PeerSession {
  /** Set once the visitor has joined. */
  peers: Peers | undefined;
  /** Set while this tab relays. */
  relay: Relay | undefined;
  readonly #options: ClientOptions & PeerOptions;
  readonly #listeners: ((peers: Peers) => void)[] = [];
  #joining: Promise<Peers> | undefined;
  #isClosed = false;

  constructor(options: ClientOptions & PeerOptions) {
    this.#options = options;
  }

  get isClosed(): boolean {
    return this.#isClosed;
  }

  /** After a failure, the next call tries again. */
  join(): Promise<Peers> {
    this.#joining ??= this.#join().catch((error: unknown) => {
      this.#joining = undefined;
      throw error;
    });
    return this.#joining;
  }

  onJoin(listener: (peers: Peers) => void): void {
    if (this.peers) listener(this.peers);
    else this.#listeners.push(listener);
  }

  async startRelay(): Promise<Relay> {
    const { startRelay } = await import("tearless/peer");
    this.relay = await startRelay(this.#options);
    const { relay } = this;
    await this.#refuseIfClosed(() => this.stopRelay());
    return relay;
  }

  async stopRelay(): Promise<void> {
    const { relay } = this;
    this.relay = undefined;
    await relay?.stop();
  }

  async close(): Promise<void> {
    this.#isClosed = true;
    await Promise.allSettled([this.peers?.close(), this.stopRelay()]);
  }

  async #join(): Promise<Peers> {
    const { joinPeers } = await import("tearless/peer");
    const peers = await joinPeers(this.#options);
    await this.#refuseIfClosed(peers.close);
    this.peers = peers;
    for (const listener of this.#listeners.splice(0)) listener(peers);
    return peers;
  }

  /** The panels are gone by then, so nobody could stop what has just started. */
  async #refuseIfClosed(undo: () => Promise<void>): Promise<void> {
    if (!this.#isClosed) return;
    await undo();
    throw new TorError("client-closed", "The page has left the peer network. Reload it.");
  }
}
