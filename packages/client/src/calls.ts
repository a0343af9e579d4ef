/** The four calls that open streams, for a whole client or for one circuit. */

import { encodeScope, type Scope } from "@tearless/circuits";
import { TorWebSocket, webFetch } from "@tearless/http";
import type { StreamCalls, TorFetchInit } from "./api.ts";
import type { Backend } from "./backend.ts";
import { toConnection } from "./connection.ts";
import type { CircuitInfo } from "./reports.ts";

/** The HTTP layer keeps connections apart by their isolation key alone, so the whole scope travels as that key. */
export function streamCalls(
  backend: Backend,
  currentOwner: () => Scope,
  onResponse: (response: Response, circuit: CircuitInfo) => void,
): StreamCalls {
  const fetch = webFetch<CircuitInfo, { owner: Scope; path: TorFetchInit["path"] }>(
    async ({ isolation, ...request }, call) =>
      backend.fetch({
        ...request,
        isolation: encodeScope({ isolation, path: call?.path }, call?.owner ?? currentOwner()),
      }),
    onResponse,
  );
  return {
    fetch: (input, init) => fetch(input, init, { owner: currentOwner(), path: init?.path }),
    async connect(options) {
      const { host, port, tls, signal } = options ?? {};
      const scope = encodeScope(options, currentOwner());
      return toConnection(await backend.connect({ host, port, tls, scope }, signal), signal);
    },
    resolve: async (name, options) => backend.resolve(name, encodeScope(options, currentOwner()), options?.signal),
    webSocket(url, options) {
      const owner = currentOwner();
      const path = typeof options === "object" && options && "path" in options ? options.path : undefined;
      const open: Backend["webSocket"] = async ({ isolation, ...request }, signal) =>
        backend.webSocket({ ...request, isolation: encodeScope({ isolation, path }, owner) }, signal);
      return new TorWebSocket(open, url, options);
    },
  };
}
