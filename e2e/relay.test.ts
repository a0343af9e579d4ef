/** `tearless relay` among unmodified C tor authorities, relays and clients, on two networks of its own. */

import { execFile } from "node:child_process";
import { createHash } from "node:crypto";
import { copyFile, mkdir, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { promisify } from "node:util";
import { afterAll, beforeAll, describe, test } from "vitest";
import {
  curlThrough,
  freePort,
  type LogWatcher,
  type NetworkInfo,
  names,
  siteBytes,
  siteSha256,
  type TorClient,
  watchLogs,
} from "./src/network/index.ts";
import {
  type MixedNetwork,
  pathsOfUser,
  type RelayProcess,
  startMixedNetwork,
  startPinnedClient,
  startRelayProcess,
} from "./src/relay-process.ts";

const SIZE = 20_000_000;
const ROLES = ["bridge", "guard", "middle", "exit"] as const;
const MODES = ["congestion control", "fixed windows"] as const;
/** What tor says of its own configuration and its own downloads, whoever else is on the network. */
const OWN_WARNINGS = [
  /TestingTorNetwork is set/,
  /You have used DirAuthority or AlternateDirAuthority/,
  /You are running Tor as root/,
  /you disabled SafeLogging/,
  /We just marked ourself as down/,
  /^(authority|exit1).*status code 404 \("Not found"\) .* while fetching consensus directory/,
];
/** A network that has no consensus yet warns of much. Of that time, only what a peer could have caused counts. */
const ABOUT_A_PEER = /\b(ours|handshake|certs?|certificates?|cells?|protocol|descriptors?|extra-?info|pars\w+|TLS)\b/i;

interface Rig {
  network: MixedNetwork;
  relay: RelayProcess;
  bridge: RelayProcess;
  upload: string;
  sinceReady: LogWatcher;
  paths: Record<(typeof ROLES)[number], [string, string, string]>;
  clients: Record<string, TorClient>;
}

const rigs = {} as Record<(typeof MODES)[number], Rig>;
const running: { stop(): Promise<unknown> }[] = [];

async function kept<T extends (typeof running)[number]>(starting: Promise<T>): Promise<T> {
  running.push(await starting);
  return starting;
}

async function allOf<T>(promises: Promise<T>[]): Promise<void> {
  await Promise.allSettled(promises);
  await Promise.all(promises);
}

/**
 * Until it has a consensus, tor asks its bridge for CGO, which relays refuse while congestion control is off, as C tor's
 * do. These lines give it one to start from; it still fetches the microdescriptors through the bridge.
 */
async function withConsensus({ directory }: NetworkInfo): Promise<string[]> {
  const cache = join(directory, "client-cache");
  await mkdir(cache, { mode: 0o700 });
  for (const name of ["cached-certs", "cached-microdesc-consensus"]) {
    await copyFile(join(directory, "exit1", name), join(cache, name));
  }
  return [`CacheDirectory ${cache}`];
}

async function startRig(mode: (typeof MODES)[number]): Promise<void> {
  const options = { relays: 0, exits: 1, congestionControl: mode === "congestion control" };
  const network = await kept(
    startMixedNetwork([{ nickname: "ours", role: "exit", lines: ["Log debug stderr"] }], options),
  );
  const { info } = network;
  const sinceReady = watchLogs(info);
  const relay = network.ours[0] as RelayProcess;
  const bridge = await kept(startRelayProcess(info, "ourbridge", ["BridgeRelay 1", "Log debug stderr"]));
  const named = (name: string): string => info.nodes.find(({ nickname }) => nickname === name)?.fingerprint as string;
  const [first, second, exit] = [named("authority1"), named("authority2"), named("exit1")];
  const paths: Rig["paths"] = {
    bridge: [bridge.fingerprint, first, exit],
    guard: [relay.fingerprint, second, exit],
    middle: [first, relay.fingerprint, exit],
    exit: [second, first, relay.fingerprint],
  };
  const rig: Rig = { network, relay, bridge, paths, sinceReady, upload: join(info.directory, "upload"), clients: {} };
  rigs[mode] = rig;
  await writeFile(rig.upload, siteBytes(SIZE));
  await allOf(
    ROLES.map(async (role) => {
      const [entry, ...rest] = paths[role];
      const start = role === "bridge" ? { bridgePort: bridge.orPort } : entry;
      // A client that asks sooner gets a 404, and logs a warning.
      await (role === "bridge" ? bridge : relay).logged(/Has the ns consensus/);
      const lines = role === "bridge" && mode === "fixed windows" ? await withConsensus(info) : [];
      rig.clients[role] = await kept(startPinnedClient(info, [start, ...rest], lines));
    }),
  );
}

beforeAll(() => allOf(MODES.map(startRig)), 300_000);
afterAll(async () => {
  for (const process of running.reverse()) await process.stop();
});

describe.for(MODES)("with %s", (mode) => {
  test.concurrent.for(ROLES)("C tor carries 20 MB each way with our relay as %s", async (role, { expect }) => {
    const { network, paths, upload, relay, bridge, clients } = rigs[mode];
    const client = clients[role] as TorClient;
    const site = `http://${network.info.site.host}:${network.info.site.httpPort}`;
    const curl = (...options: string[]) =>
      curlThrough(client, ["--proxy-user", "bulk:x", "--max-time", "110", ...options]);

    const body = await curl(`${site}/bytes/${SIZE}`);
    expect(createHash("sha256").update(body).digest("hex")).toBe(siteSha256(SIZE));
    const received = JSON.parse(String(await curl("--data-binary", `@${upload}`, `${site}/sha256`)));
    expect(received).toEqual({ length: SIZE, sha256: siteSha256(SIZE) });

    expect(new Set((await pathsOfUser(client, "bulk")).map(String))).toEqual(new Set([String(paths[role])]));
    // These count cells on links. An exit has a link on one side only, so each transfer passes it in one direction.
    const expected = role === "exit" ? SIZE : 2 * SIZE;
    const ours = role === "bridge" ? bridge : relay;
    expect(await ours.metric('bytes_total{direction="read"}')).toBeGreaterThan(expected);
    expect(await ours.metric('bytes_total{direction="written"}')).toBeGreaterThan(expected);
    const consensus = await client.control.getInfo("dir/status-vote/current/consensus-microdesc");
    expect(consensus).toMatch(mode === "fixed windows" ? /^params .*cc_alg=0/m : /^params .*cc_alg=2/m);
  });
});

describe.for(MODES)("with %s", (mode) => {
  test("every authority lists the relay with its policy, and none knows the bridge", async ({ expect }) => {
    const { network, relay } = rigs[mode];
    const identity = Buffer.from(relay.fingerprint, "hex").toString("base64").replace(/=+$/, "");
    for (const { dirPort } of network.info.nodes.filter(({ role }) => role === "authority")) {
      const get = async (path: string) => (await fetch(`http://127.0.0.1:${dirPort}/tor/${path}`)).text();
      const entries = (await get("status-vote/current/consensus")).split(/^r /m);
      const entry = entries.find((text) => text.startsWith(`ours ${identity} `));
      expect(entry).toContain(` 127.0.0.1 ${relay.orPort} 0\n`);
      expect(entry).toMatch(/^s Exit .*Running .*V2Dir Valid$/m);
      expect(entry).toMatch(/^p accept 1-65535$/m);
      const descriptors = await get("server/all");
      expect(descriptors).toContain("router ours ");
      expect(descriptors).not.toContain("ourbridge");
    }
  });

  test("our exit answers RESOLVE, and says why it cannot connect", async ({ expect }) => {
    const client = rigs[mode].clients.exit as TorClient;
    const resolve = async (...words: string[]) =>
      (await promisify(execFile)("tor-resolve", [...words, `127.0.0.1:${client.socksPort}`])).stdout.trim();
    expect(await resolve(`resolve.${names.site}`)).toBe("127.0.0.1");
    expect(await resolve("-x", names.reversible)).toBe(names.site);
    // SOCKS replies 4 and 5 are "host unreachable" and "connection refused".
    await expect(curlThrough(client, ["http://missing.test/"])).rejects.toThrow(/\(4\)$/m);
    await expect(curlThrough(client, [`http://${names.site}:${await freePort()}/`])).rejects.toThrow(/\(5\)$/m);
  });

  test("nobody has logged a warning, and our relays stop cleanly", async ({ expect }) => {
    const { network, relay, bridge, clients, sinceReady } = rigs[mode];
    // So that our relays have carried a stream in each role, even if no other test ran.
    const url = `http://${network.info.site.host}:${network.info.site.httpPort}/bytes/1000`;
    for (const client of Object.values(clients)) expect(await curlThrough(client, [url])).toEqual(siteBytes(1000));
    const nodes = Object.entries(clients).map(([nickname, tor]) => ({ ...tor, nickname }));
    const all = watchLogs(network.info, { fromStart: true }).warnings();
    const warnings = [
      ...all.filter((line) => ABOUT_A_PEER.test(line) || line.includes(relay.fingerprint)),
      ...sinceReady.warnings(),
      ...watchLogs({ nodes }, { fromStart: true }).warnings(),
    ];
    expect(warnings.filter((line) => !OWN_WARNINGS.some((own) => own.test(line)))).toEqual([]);
    for (const ours of [relay, bridge]) {
      expect(await ours.metric("violations_total")).toBe(0);
      expect(await ours.stop()).toBe(0);
      // Before the first consensus, there is none to fetch.
      expect(ours.output().replace(/^.*?Has the ns consensus/s, "")).not.toContain("[warn]");
    }
  });
});
