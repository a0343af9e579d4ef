import { spawn } from "node:child_process";
import { once } from "node:events";
import { WebSocketBridge } from "@tearless/circuits";
import { openWebSocket } from "@tearless/node";
import { expect, onTestFinished, test } from "vitest";
import { untilTestEnds } from "../testing/peer-rig.ts";
import { clientOf, eventually, expectEcho, mockRelay } from "../testing/rig.ts";

/** On a message it takes all descriptors but one for itself, as a program around the bridge might. */
const PROGRAM = `
  import { closeSync, openSync } from "node:fs";
  import { startBridgeServer } from ${JSON.stringify(new URL("../server.ts", import.meta.url))};
  const limits = { connectionsPerRelay: Infinity, requestRatePerRelay: Infinity };
  const server = await startBridgeServer({ limits });
  await server.publish({ targets: new Set([process.argv[1]]) });
  process.on("message", () => {
    let last;
    try { for (;;) last = openSync("/dev/null"); } catch { closeSync(last); }
    process.send("taken");
  });
  process.send(server.url);`;

async function bridgeWithFiles(limit) {
  const relay = await mockRelay();
  const node = [process.execPath, "--import", "tsx", "--input-type=module", "-e", PROGRAM, relay.target];
  const child = spawn("sh", ["-c", `ulimit -n ${limit} && exec "$@"`, "sh", ...node], {
    stdio: ["ignore", "ignore", "pipe", "ipc"],
  });
  onTestFinished(() => void child.kill("SIGKILL"));
  let log = "";
  child.stderr.on("data", (chunk) => (log += chunk));
  const [url] = await once(child, "message");
  const client = new WebSocketBridge({ url: `${url}/`, router: undefined }, openWebSocket);
  const dial = () => client.open(`relay/${relay.target}`, untilTestEnds().signal);
  const logged = () => log.match(/Out of file descriptors.*ulimit -n/g)?.length;
  return { ...clientOf(url), child, target: relay.target, dial, logged };
}

test.runIf(process.platform === "linux")("refuses with 503 before descriptors run out, and recovers", async () => {
  const bridge = await bridgeWithFiles(200);
  const tunnels = [];
  for (let count = 0; count < 120; count++) tunnels.push(await bridge.tunnel(bridge.target));
  const open = tunnels.filter(({ status }) => status === 101);
  expect(open).toHaveLength(36);
  expect(tunnels.at(-1)).toMatchObject({ status: 503, headers: { "retry-after": "5" } });
  await expect(bridge.dial()).rejects.toMatchObject({
    code: "bridge-busy",
    message: expect.stringContaining("run out of file descriptors"),
  });
  expect(await bridge.metric('refusals_total{reason="open-files"}')).toBe(86);
  await eventually(bridge.logged).toBe(1);
  for (const tunnel of open) await expectEcho(tunnel);
  for (const { socket } of open) socket.close();
  await eventually(async () => (await bridge.tunnel(bridge.target)).status).toBe(101);
});

test("does not have the client blame the relay when there is no descriptor to dial it with", async () => {
  const bridge = await bridgeWithFiles(200);
  bridge.child.send("take");
  await once(bridge.child, "message");
  await expect((await bridge.dial()).read()).rejects.toMatchObject({
    code: "bridge-unreachable",
    message: expect.stringContaining("1013"),
  });
  await eventually(bridge.logged).toBe(1);
});
