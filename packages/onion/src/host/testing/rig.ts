/** A service on the fake network, and the steps by which a client reaches it. */

import type { ByteStream, Bytes } from "@tearless/base";
import { equal, type KeyExchange, randomBytes, toHex } from "@tearless/crypto";
import {
  blindPublicKey,
  type IntroductionPoint,
  type OnionDescriptor,
  OnionIdentity,
  openDescriptor,
} from "@tearless/netdoc/onion";
import { joinAsClient, OnionCommand, startIntroduction } from "@tearless/protocol/onion";
import { onTestFinished } from "vitest";
import type { HostedService, HostOptions, HostStatus } from "../options.ts";
import { hostService } from "../service.ts";
import { FakeNetwork } from "./fake-network.ts";
import { settle, useFakeTime } from "./fake-time.ts";
import { LastHop } from "./last-hop.ts";

export class Rig {
  readonly network: FakeNetwork;
  readonly identity = OnionIdentity.fromExpanded(randomBytes(64));
  readonly streams: { stream: ByteStream; port: number }[] = [];
  readonly statuses: HostStatus[] = [];
  readonly cancel = new AbortController();
  /** How the last start has ended, if it has. */
  service: HostedService | undefined;
  failure: unknown;

  constructor(settings?: ConstructorParameters<typeof FakeNetwork>[0]) {
    useFakeTime();
    this.network = new FakeNetwork(settings);
    onTestFinished(() => this.network.closing.abort());
  }

  /** Returns when nothing more can happen without time passing. */
  async start(options: Partial<HostOptions> = {}): Promise<this> {
    const usual: HostOptions = {
      identity: this.identity,
      ports: [80],
      onStream: (stream, port) => this.streams.push({ stream, port }),
      onStatus: (status) => this.statuses.push(status),
    };
    this.service = undefined;
    hostService(this.network, { ...usual, ...options }, this.cancel.signal).then(
      (service) => Object.assign(this, { service }),
      (failure: unknown) => Object.assign(this, { failure }),
    );
    await settle();
    return this;
  }

  /** What the period's first directory hands out. */
  async descriptor(period = this.network.current.periods.fetch, clientKey?: KeyExchange): Promise<OnionDescriptor> {
    const keys = blindPublicKey(this.identity.publicKey, period);
    const [relay] = this.network.current.directories(period, keys.blindedKey, "fetch");
    const stored = this.network.latest(relay, keys.blindedKey);
    if (!stored) throw new Error("The directory has no descriptor.");
    return openDescriptor(stored.document, { ...keys, now: Date.now(), clientKey });
  }

  /** The open circuit from the service to that point. */
  hopOf({ authKey }: IntroductionPoint): LastHop | undefined {
    return this.network.introductionPoints.find((introductionPoint) => equal(introductionPoint.authKey, authKey))?.hop;
  }

  /** `send` hands the introduction to the service, as often as it is called. */
  async introduction(
    descriptor: OnionDescriptor,
    { index = 0, cookie = randomBytes(20), congestionControl = true } = {},
  ) {
    const introductionPoint = descriptor.introductionPoints[index];
    const request = { cookie, congestionControl, rendezvousPoint: this.network.relays[0] };
    const { message, complete } = await startIntroduction(
      { ...introductionPoint, subcredential: descriptor.subcredential },
      request,
    );
    const send = (data: Bytes = message) =>
      this.hopOf(introductionPoint)?.send({ command: OnionCommand.introduce2, streamId: 0, data });
    return { message, complete, send };
  }

  async introduce(descriptor: OnionDescriptor, count: number, index = 0): Promise<void> {
    const all = await Promise.all(Array.from({ length: count }, () => this.introduction(descriptor, { index })));
    for (const { send } of all) send();
    await settle();
  }

  /** A client's circuit to the service. It rejects if the service does not come at once. */
  async visit(known?: OnionDescriptor, { index = 0, congestionControl = true } = {}) {
    const descriptor = known ?? (await this.descriptor());
    const cookie = randomBytes(20);
    const hop = await LastHop.open();
    const { circuit } = hop;
    let reply: Bytes | undefined;
    circuit.listen(OnionCommand.rendezvous2, (data) => {
      reply = data;
    });
    this.network.waiting.set(toHex(cookie), hop);
    const { send, complete } = await this.introduction(descriptor, { index, cookie, congestionControl });
    send();
    await settle();
    if (!reply) throw new Error("The service did not come.");
    const increment = congestionControl ? descriptor.increment : undefined;
    const edge = joinAsClient(circuit, await complete(reply), { increment, parameter: this.network.current.parameter });
    return { circuit, edge, open: (port = 80) => edge.begin({ host: "", port, flags: 0 }) };
  }
}
