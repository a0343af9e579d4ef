import { execFile } from "node:child_process";
import { randomBytes } from "node:crypto";
import { cp, mkdir, readFile, symlink, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { promisify } from "node:util";
import { BRIDGE_ID, HOME_PAGE, startInspectedDevnet } from "@tearless/devnet";
import { joinPeers, startRelay } from "@tearless/node/peer";
import { afterAll, beforeAll, expect, test, vi } from "vitest";
import { temporaryDirectory } from "./src/network/index.ts";
import { DIST } from "./src/page-server.ts";

const PATIENT = { timeout: 60_000, interval: 100 };
const ROOT = join(DIST, "..");
let devnet;
let options;
let directory;

beforeAll(async () => {
  [devnet, directory] = await Promise.all([startInspectedDevnet({ peers: true }), temporaryDirectory("peers")]);
  options = { bridge: devnet.bridge, network: devnet.network, extraRoots: [devnet.rootPem] };
});
afterAll(() => Promise.all([devnet?.close(), directory?.remove()]));

/** Runs a script beside a copy of the package, until it ends by itself. Gives what it printed, as JSON. */
async function runInstalled(name, optional, script) {
  const home = join(directory.path, name);
  const manifest = await readFile(join(ROOT, "package.json"), "utf8");
  await cp(DIST, join(home, "dist"), { recursive: true });
  await writeFile(join(home, "package.json"), manifest);
  await mkdir(join(home, "node_modules/@redis"), { recursive: true });
  for (const each of [...Object.keys(JSON.parse(manifest).dependencies), ...optional]) {
    await symlink(join(ROOT, "node_modules", each), join(home, "node_modules", each));
  }
  await writeFile(join(home, "main.js"), `const options = ${JSON.stringify(options)};\n${script}`);
  const { stdout, stderr } = await promisify(execFile)(process.execPath, ["main.js"], { cwd: home, timeout: 100_000 });
  expect(stderr).toBe("");
  return JSON.parse(stdout);
}

test("the package relays, shares, downloads and fetches in Node, and its process then ends by itself", async () => {
  const result = await runInstalled(
    "whole",
    ["node-datachannel"],
    `const { joinPeers, startRelay } = await import("tearless/peer");
    const [holder, asker] = await Promise.all([joinPeers(options), joinPeers(options)]);
    const { hash } = await holder.share(new Blob(["Shared."]));
    const texts = await Promise.all([asker.download(hash), asker.fetch("https://site.test/")].map(async (each) => (await each).text()));
    const relay = await startRelay(options);
    const refused = await startRelay({ ...options, listKey: "wrong" }).catch(({ code }) => code);
    console.log(JSON.stringify([texts, Object.keys(relay), refused]));
    await Promise.all([relay.stop(), holder.close(), asker.close()]);`,
  );
  expect(result).toEqual([["Shared.", HOME_PAGE], ["fingerprint", "stats", "stop"], "bad-argument"]);
});

test("without node-datachannel, peers say so and the embedded network runs on", async () => {
  const result = await runInstalled(
    "bare",
    [],
    `const { joinPeers, startRelay } = await import("tearless/peer");
    const { startDevnet } = await import("tearless/devnet");
    const said = await Promise.all([joinPeers, startRelay].map((start) => start(options).catch(({ code }) => code)));
    const devnet = await startDevnet({ peers: true, onWarning: (message) => said.push(message) });
    said.push((await fetch(devnet.bridge.replace("ws", "http") + "/directory")).status);
    console.log(JSON.stringify(said));
    await devnet.close();`,
  );
  expect(result).toEqual([...Array(2).fill("webrtc-unavailable"), expect.stringContaining("npm install"), 200]);
});

test("a data directory keeps a relay's identity and a shared file, and the topology shows the links in use", async () => {
  const stored = { ...options, dataDirectory: join(directory.path, "data") };
  const bytes = randomBytes(1_000_000);
  const before = await joinPeers(stored);
  const file = await before.share(new Blob([bytes]));
  await before.close();

  const [holder, asker] = await Promise.all([joinPeers(stored), joinPeers(options)]);
  try {
    expect([await holder.shared(), await asker.shared()]).toEqual([[file], []]);
    const got = await vi.waitFor(async () => (await asker.download(file.hash)).arrayBuffer(), PATIENT);
    expect(bytes.equals(Buffer.from(got))).toBe(true);

    const { relays } = asker.circuitOf(await asker.fetch(devnet.site.https));
    const ids = relays.map(({ fingerprint }) => fingerprint);
    const { nodes, links } = devnet.topology();
    expect(nodes).toHaveLength(16);
    expect(nodes.find(({ id }) => id === ids[0]).role).toBe("peer");
    const used = [[BRIDGE_ID, ids[1]], ...[0, 1, 2].map((hop) => ids.slice(hop, hop + 2))];
    expect(links).toEqual(expect.arrayContaining(used.map((link) => link.sort())));
  } finally {
    await Promise.all([holder.close(), asker.close()]);
  }

  const first = await startRelay(stored);
  await first.stop();
  const second = await startRelay(stored);
  await second.stop();
  expect(second.fingerprint).toBe(first.fingerprint);
});
