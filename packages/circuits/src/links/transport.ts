/** Fails over between the ways to the network. */

import { hasCode, isTransportFailure } from "@tearless/base";
import type { Route } from "@tearless/client";

export class Routes {
  readonly #routes: readonly Route[];
  #preferred = 0;

  constructor(routes: readonly Route[]) {
    this.#routes = routes;
  }

  /** Starts with the route that last worked. An error or `undefined` from one sends it on to the next. */
  async inTurn<T>(signal: AbortSignal, attempt: (route: Route) => Promise<T | undefined>): Promise<T | undefined> {
    const errors: unknown[] = [];
    const first = this.#preferred;
    for (let offset = 0; offset < this.#routes.length; offset++) {
      const index = (first + offset) % this.#routes.length;
      try {
        const result = await attempt(this.#routes[index] as Route);
        if (result === undefined) continue;
        this.#preferred = index;
        return result;
      } catch (error) {
        signal.throwIfAborted();
        errors.push(error);
      }
    }
    if (errors.length < this.#routes.length) return undefined;
    // A bridge that tried says more than one that refused, and that says more than one that did not answer.
    throw (
      errors.find((error) => !isTransportFailure(error)) ??
      errors.find((error) => !hasCode(error, "bridge-unreachable")) ??
      errors[0]
    );
  }

  /** A connection through it has broken, so the next attempt starts with another. */
  passOver(route: Route): void {
    if (this.#routes[this.#preferred] === route) this.#preferred = (this.#preferred + 1) % this.#routes.length;
  }
}
