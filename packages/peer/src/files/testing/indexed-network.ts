/** The onion host's fake network, with a file index that can be emptied and filled. */

import { ServingEdge } from "@tearless/protocol";
import { serveDirectory } from "@tearless/relay";
import { FakeNetwork } from "../../../../onion/src/host/testing/fake-network.ts";
import { LastHop } from "../../../../onion/src/host/testing/last-hop.ts";
import { fixedWindows } from "../../../../protocol/src/stream/fixed-windows.ts";
import { FILE_INDEX_LIMITS, indexKey } from "../index-record.ts";
import { fileIndexRoutes } from "../index-routes.ts";
import { memoryFileIndex } from "../memory-file-index.ts";

export class IndexedNetwork extends FakeNetwork {
  index = memoryFileIndex(this.clock);
  /** The streams that each circuit to the index has carried. */
  readonly indexStreams: number[] = [];

  emptyIndex(limits = {}): void {
    this.index = memoryFileIndex(this.clock, { ...FILE_INDEX_LIMITS, ...limits });
  }

  async records(hash: string) {
    return this.index.get(await indexKey(hash));
  }

  /** The same network, for a client that can be closed alone. */
  client() {
    const closing = new AbortController();
    const network = {
      clock: this.clock,
      signal: closing.signal,
      view: () => this.view(),
      onChange: (listener) => this.onChange(listener),
      circuit: (request, signal) => this.circuit(request, signal),
    };
    return { network, close: () => closing.abort(new Error("closed")) };
  }

  override async circuit(request, signal) {
    if (request.site !== "file index") return super.circuit(request, signal);
    signal.throwIfAborted();
    const fault = this.fault(request, this.relays[0]);
    if (fault) throw fault;
    const hop = await LastHop.open();
    const number = this.indexStreams.push(0) - 1;
    const carrier = { dataLength: hop.dataLength, isCongested: () => false, send: hop.send.bind(hop) };
    const edge = new ServingEdge(fixedWindows(), carrier, ({ streamId }) => {
      const stream = edge.open(streamId);
      edge.connect(stream);
      this.indexStreams[number]++;
      void serveDirectory(stream, { documents: {}, clock: this.clock, routes: fileIndexRoutes(this.index) });
    });
    hop.onMessage = (message, tag) => edge.receive(message, tag);
    return { circuit: hop.circuit, last: undefined };
  }
}
