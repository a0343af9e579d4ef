import { execFile } from "node:child_process";
import { createHash, randomBytes } from "node:crypto";
import { readFile, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { promisify } from "node:util";
import { formatIp } from "@tearless/base";
import { startDevnet } from "@tearless/devnet";
import { createNodeClient } from "@tearless/node/client";
import { afterAll, beforeAll, describe, expect, test, vi } from "vitest";
import { parsePeer } from "../packages/node/src/tun/address.ts";
import { PORT, proveTo } from "../packages/node/src/tun/handshake.ts";
import { echoRequest, framed, testNode, wireOf } from "../packages/node/src/tun/testing/nodes.ts";
import { createNamespace, namespaceObstacle } from "./src/namespace.ts";
import { temporaryDirectory } from "./src/network/index.ts";
import { DIST } from "./src/page-server.ts";

const TUN = [join(DIST, "cli.js"), "tun"];
const WITHOUT_CAPABILITY = ["setpriv", "--bounding-set", "-net_admin", "--inh-caps", "-net_admin"];
const obstacle = namespaceObstacle();
const [listed, stranger] = await Promise.all([1, 2].map(testNode));
let directory;

beforeAll(async () => {
  directory = await temporaryDirectory("tun");
});
afterAll(() => directory?.remove());

async function addressOf(name) {
  const flags = ["--print-address", "--data-dir", join(directory.path, name)];
  return JSON.parse((await promisify(execFile)(process.execPath, [...TUN, ...flags])).stdout);
}

test("prints an address that belongs to its data directory", async () => {
  const [first, other] = await Promise.all(["one", "two"].map(addressOf));
  expect(await addressOf("one")).toEqual(first);
  expect(first.ip).toBe(formatIp(parsePeer(first.name).ip));
  expect(other.ip).not.toBe(first.ip);
});

describe.skipIf(obstacle)(`between network namespaces${obstacle ? `, skipped because ${obstacle}` : ""}`, () => {
  const spaces = {};
  const nodes = {};
  let devnet;
  let client;
  let home;
  let office;
  let refusal;

  const command = (name, ...flags) => [
    ...[process.execPath, ...TUN, "--data-dir", join(directory.path, name)],
    ...["--network", join(directory.path, "torrc"), "--bridge", devnet.bridge, ...flags],
  ];
  const ping = (name, ...rest) => spaces[name].run("ping", "-6", "-n", "-c", "1", "-W", "90", ...rest);
  const call = async (node) => wireOf((await client.openStream({ host: node.onion, port: PORT })).stream);

  async function counts(name) {
    nodes[name].child.kill("SIGUSR2");
    return JSON.parse((await nodes[name].next(/Counts: (.*)\n/))[1]);
  }

  beforeAll(async () => {
    [devnet, home, office] = await Promise.all([startDevnet(), addressOf("home"), addressOf("office")]);
    await writeFile(join(directory.path, "torrc"), devnet.network);
    for (const name of ["home", "office"]) spaces[name] = await createNamespace(Number(new URL(devnet.bridge).port));
    client = createNodeClient({ bridge: devnet.bridge, network: devnet.network });

    nodes.home = spaces.home.start(...command("home", "--anyone", "--dns", "127.0.0.1:53"));
    // The office has no capability, and gets its device by the commands that it is told.
    const unprivileged = [...WITHOUT_CAPABILITY, ...command("office", "--peer", home.onion, "--peer", listed.address)];
    refusal = await spaces.office.run(...unprivileged).catch((error) => error);
    await spaces.office.run("sh", "-c", /ip tuntap .*/.exec(refusal.stderr)[0]);
    nodes.office = spaces.office.start(...unprivileged);
    const ready = await Promise.all([nodes.home, nodes.office].map(({ next }) => next(/^\{.*\n/m)));
    expect(ready.map(([line]) => JSON.parse(line))).toEqual([
      { ...home, device: "tearless0", dns: "127.0.0.1:53" },
      { ...office, device: "tearless0", dns: "127.0.0.1:9253" },
    ]);
  });
  afterAll(async () => {
    await Promise.all([...Object.values(spaces).map((space) => space.close()), client?.tor.close()]);
    await devnet?.close();
  });

  test("without the capability it says how to get a device", () => {
    expect(refusal).toMatchObject({ code: 8, stdout: "", stderr: expect.stringContaining("CAP_NET_ADMIN") });
  });

  test("does not start if nobody may send, or on a device that is in use", async () => {
    await Promise.all([
      expect(spaces.home.run(...command("third"))).rejects.toMatchObject({
        code: 2,
        stderr: expect.stringContaining("Nobody could send"),
      }),
      expect(spaces.home.run(...command("third", "--anyone"))).rejects.toMatchObject({
        code: 8,
        stderr: expect.stringContaining("another program"),
      }),
      expect(addressOf("home")).resolves.toEqual(home),
    ]);
  });

  test("ping finds no way to an address until its name is looked up, and then gets an answer", async () => {
    await expect(ping("home", office.ip)).rejects.toMatchObject({
      stdout: expect.stringContaining("Address unreachable"),
    });
    expect(await ping("home", office.name)).toContain(`bytes from ${office.ip}`);
    expect(await spaces.home.run("getent", "hosts", office.ip)).toContain(office.name);
  });

  test("ping gets an answer the other way, also in fragments, and none from outside the list", async () => {
    expect(await ping("office", "-s", "4000", home.ip)).toContain(`4008 bytes from ${home.ip}`);
    await expect(ping("office", formatIp(stranger.ip))).rejects.toMatchObject({
      stdout: expect.stringContaining("Administratively prohibited"),
    });
  });

  test("curl sends 1 MB by name over TCP, and gets them back with the same hash", async () => {
    const [sent, received] = ["sent", "received"].map((name) => join(directory.path, name));
    const sha256 = async (path) =>
      createHash("sha256")
        .update(await readFile(path))
        .digest("hex");
    await writeFile(sent, randomBytes(1_000_000));
    const echo = `require("http").createServer(async (request, response) => response.end(Buffer.concat(await request.toArray())))
      .listen(80, "::", () => console.log("ready"))`;
    await spaces.office.start(process.execPath, "-e", echo).next(/ready/);
    await spaces.home.run("curl", "-sSf", "--noproxy", "*", "-T", sent, "-o", received, `http://${office.name}/`);
    expect(await sha256(received)).toBe(await sha256(sent));
  });

  test("a forged source does not leave its own machine", async () => {
    // Without a way to the office, no packet would leave, whatever its source.
    await ping("home", office.name);
    const forged = formatIp(listed.ip);
    await spaces.home.run("ip", "address", "add", `${forged}/128`, "dev", "lo", "nodad");
    await expect(ping("home", "-W", "0.1", "-I", forged, office.ip)).rejects.toMatchObject({ code: 1 });
    await vi.waitFor(async () => expect((await counts("home")).wrongSource).toBe(1), { timeout: 60_000 });
    expect((await counts("office")).wrongSource).toBe(0);
  });

  test("an unlisted sender and a forged source get nothing through", async () => {
    const target = parsePeer(office.onion);
    const refused = await call(office);
    // Its packet does not wait for the verdict.
    const write = (proof) =>
      refused.stream.write(Uint8Array.from([...proof, ...framed(echoRequest(stranger.ip, target.ip))]));
    const echoes = async () =>
      Number(/Icmp6InEchos\s+(\d+)/.exec(await spaces.office.run("cat", "/proc/net/snmp6"))[1]);
    const before = await echoes();
    await expect(proveTo(target, { ...refused, stream: { write } }, stranger.signer)).rejects.toMatchObject({
      code: "connection-refused",
    });

    const wire = await call(office);
    await proveTo(target, wire, listed.signer);
    const honest = echoRequest(listed.ip, target.ip, 2);
    await wire.stream.write(framed(echoRequest(parsePeer(home.onion).ip, target.ip, 1), honest));
    const reply = await wire.reader.exactly(2 + honest.length);
    expect([reply[2 + 40], reply.at(-1)]).toEqual([129, 2]);
    expect(await echoes()).toBe(before + 1);
    expect(await counts("office")).toMatchObject({ refusedCalls: 1, wrongSource: 1 });
  });

  test("takes its device away when it is stopped, and stops when its device is taken away", async () => {
    nodes.home.child.kill("SIGTERM");
    await spaces.office.run("ip", "link", "delete", "tearless0");
    expect(await Promise.all([nodes.home.exited, nodes.office.exited])).toEqual([0, 8]);
    await nodes.office.next(/tearless0 was removed/);
    expect(await spaces.home.run("ip", "link")).not.toContain("tearless0");
  });
});
