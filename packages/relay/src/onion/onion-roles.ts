/** One router's roles for onion services: it hands each request to the role that it is for, if that is turned on. */

import type { Bytes } from "@tearless/base";
import type { DocumentStore } from "@tearless/directory";
import { type RelayMessage, violation } from "@tearless/protocol";
import { OnionCommand } from "@tearless/protocol/onion";
import type { RelayPlatform } from "../common/platform.ts";
import { type OnionRole, onionRolesOf, type RelaySettings } from "../common/settings.ts";
import { newOnionStats, type OnionStats } from "../common/stats.ts";
import type { DirectoryRoute } from "../directory/request.ts";
import { DescriptorStore } from "./descriptor-store.ts";
import { hsDirRoutes } from "./hsdir-routes.ts";
import { IntroductionPoints } from "./introduction-points.ts";
import { RendezvousPoints } from "./rendezvous-points.ts";
import type { RoleCircuit } from "./role.ts";

type Handler = readonly [OnionRole, (circuit: RoleCircuit, data: Bytes) => void];

export interface OnionRolesOptions {
  readonly settings: RelaySettings;
  readonly platform: Pick<RelayPlatform, "clock">;
  readonly directory: Pick<DocumentStore, "parameter">;
}

export class OnionRoles {
  readonly #options: OnionRolesOptions;
  readonly #roles: readonly OnionRole[];
  readonly #store: DescriptorStore;
  /** By relay command. */
  readonly #handlers: ReadonlyMap<number, Handler>;
  readonly #stats: OnionStats = newOnionStats();

  constructor(options: OnionRolesOptions) {
    const { settings, platform, directory } = options;
    this.#options = options;
    this.#roles = onionRolesOf(settings);
    this.#store = new DescriptorStore(settings.limits.onionDescriptorBytes, platform.clock, this.#stats);
    const introduction = new IntroductionPoints(directory.parameter, this.#stats);
    const rendezvous = new RendezvousPoints(directory.parameter, this.#stats);
    this.#handlers = new Map<number, Handler>([
      [OnionCommand.establishIntro, ["introduction", (circuit, data) => introduction.establish(circuit, data)]],
      [OnionCommand.introduce1, ["introduction", (circuit, data) => introduction.introduce(circuit, data)]],
      [OnionCommand.establishRendezvous, ["rendezvous", (circuit, data) => rendezvous.establish(circuit, data)]],
      [OnionCommand.rendezvous1, ["rendezvous", (circuit, data) => rendezvous.join(circuit, data)]],
    ]);
  }

  /** False if the message is for no role. Throws if it breaks the protocol. */
  receive(circuit: RoleCircuit, { command, streamId, data }: RelayMessage): boolean {
    const handler = this.#handlers.get(command);
    if (!handler) return false;
    const [role, handle] = handler;
    if (!this.#roles.includes(role)) throw violation(`asked for the ${role} role, which this relay does not offer`);
    if (streamId !== 0) throw violation(`sent message ${command} on a stream`);
    if (!circuit.isFree) throw violation(`sent message ${command} on a circuit that is in other use`);
    handle(circuit, data);
    return true;
  }

  /** For one BEGIN_DIR stream. */
  directoryRoutes(isFirstHop: boolean): DirectoryRoute[] {
    if (!this.#roles.includes("directory")) return [];
    const { platform, directory } = this.#options;
    const { parameter } = directory;
    return hsDirRoutes({ store: this.#store, stats: this.#stats, clock: platform.clock, parameter, isFirstHop });
  }

  stats(): OnionStats {
    this.#store.sweep();
    return this.#stats;
  }
}
