/** Starts the network's parts, joins them, and stops them. */

import { concatAll, formatEndpoint } from "@tearless/base";
import { type BridgeServer, liftedForTesting, startBridgeServer } from "@tearless/bridge-server";
import { DocumentStore, encodeBundle } from "@tearless/directory";
import { splitMicrodescriptors } from "@tearless/netdoc";
import { type NodeRelay, nodeExitNetwork } from "@tearless/node";
import type { ExitNetwork } from "@tearless/relay";
import { type Member, type SignedDirectory, TestAuthority } from "./authority.ts";
import { confinedNetwork, interfaceAddresses } from "./exit-network.ts";
import { FREE_PORT, startPeers, startRelay } from "./relays.ts";
import { ROLES, type Role } from "./rules.ts";
import { publishOnSchedule } from "./schedule.ts";
import { SITE_NAME } from "./site/routes.ts";
import { makeSiteCertificate, SiteServers } from "./site/servers.ts";
import { type Topology, topologyOf } from "./topology.ts";

export interface AssemblyOptions {
  readonly bridgePort?: number | undefined;
  readonly peers?: boolean | undefined;
  readonly onWarning?: ((message: string) => void) | undefined;
}

/** What the demo and the tests get. The npm package gives all but `topology`, as the `Devnet` of devnet.ts. */
export interface InspectedDevnet {
  readonly network: string;
  readonly bridge: string;
  readonly site: { readonly http: string; readonly https: string };
  readonly rootPem: string;
  close(): Promise<void>;
  topology(): Topology;
}

interface Part {
  close(): void | Promise<void>;
}

function serveFromBridge(bridge: BridgeServer, { consensus, microdescriptors }: SignedDirectory): Promise<void> {
  const { relays, signers, freshUntil, validUntil } = consensus;
  const bytes = encodeBundle({
    certificates: concatAll(signers.map((certificate) => certificate.bytes)),
    consensus: consensus.bytes,
    microdescriptors: splitMicrodescriptors(concatAll(microdescriptors)),
  });
  const targets = new Set(relays.map(({ ipv4 }) => formatEndpoint(ipv4)));
  return bridge.publish({ targets, bundle: { bytes, freshUntil, validUntil } });
}

/** A client uses only the ORPort. C tor insists on a DirPort in the line, so that names the same port. */
function torrcOf({ fingerprint, settings: { nickname, ipv4 } }: NodeRelay, { v3Identity }: TestAuthority): string {
  const address = `${formatEndpoint(ipv4)} ${fingerprint}`;
  return `TestingTorNetwork 1\nDirAuthority ${nickname} orport=${ipv4.port} no-v2 v3ident=${v3Identity} ${address}\n`;
}

/** `machine` is the way out to the internet, and is closed with the network. */
export async function assemble(options: AssemblyOptions, machine: ExitNetwork & Part): Promise<InspectedDevnet> {
  const { bridgePort = 0, onWarning: warn = () => {} } = options;
  const parts: Promise<Part | undefined>[] = [];
  /** A part that is still starting when another fails is closed too. */
  function own<T extends Part>(part: T | Promise<T>): Promise<T> {
    const starting = Promise.resolve(part);
    parts.push(starting.catch(() => undefined));
    return starting;
  }
  let schedule: Part | undefined;
  async function stop(): Promise<void> {
    await schedule?.close();
    await Promise.all(parts.map(async (part) => (await part)?.close()));
  }

  try {
    await own(machine);
    const listen = formatEndpoint({ ...FREE_PORT, port: bridgePort });
    const bridge = await own(
      startBridgeServer({ listen, peers: options.peers ?? false, limits: liftedForTesting(), logLevel: "error" }),
    );
    const site = await own(new SiteServers());
    const { rootPem, ...tls } = await makeSiteCertificate(Date.now());
    const sitePorts = new Map([
      [80, await site.listen(FREE_PORT)],
      [443, await site.listen(FREE_PORT, tls)],
    ]);

    const documents = new DocumentStore();
    const shared = { documents, warn, exit: confinedNetwork({ machine, sitePorts, ownAddresses: interfaceAddresses }) };
    const starting = (Object.keys(ROLES) as Role[]).flatMap((role) =>
      Array.from({ length: ROLES[role] }, async (_, index) => ({
        role,
        relay: await own(startRelay(role, `${role}${index + 1}`, shared)),
      })),
    );
    const [authority, relays] = await Promise.all([TestAuthority.create(), Promise.all(starting)]);
    const [{ relay: authorityRelay }] = relays as [(typeof relays)[number]];

    async function publish(now: number): Promise<void> {
      const members = relays.map(async ({ role, relay }) => ({ role, descriptor: await relay.descriptor() }));
      const signed = await authority.sign((await Promise.all(members)) as [Member, ...Member[]], now);
      await documents.addFullConsensus(signed.fullConsensus, signed.descriptors);
      await documents.addConsensus(signed.consensus, signed.microdescriptors);
      await serveFromBridge(bridge, signed);
    }
    schedule = await publishOnSchedule(publish, warn);

    const network = torrcOf(authorityRelay, authority);
    const peers = await Promise.all(
      options.peers ? (await startPeers({ bridge: bridge.url, network }, warn)).map(own) : [],
    );

    let stopping: Promise<void> | undefined;
    return {
      network,
      bridge: bridge.url,
      site: { http: `http://${SITE_NAME}`, https: `https://${SITE_NAME}` },
      rootPem,
      topology: () => topologyOf(bridge, relays, peers),
      close: () => (stopping ??= stop()),
    };
  } catch (error) {
    await stop();
    throw error;
  }
}

export function startInspectedDevnet(options: AssemblyOptions): Promise<InspectedDevnet> {
  return assemble(options, nodeExitNetwork());
}
