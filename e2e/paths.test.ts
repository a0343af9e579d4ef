import { execFile } from "node:child_process";
import { once } from "node:events";
import { connect } from "node:net";
import { promisify } from "node:util";
import { Worker } from "node:worker_threads";
import { afterAll, beforeAll, describe, expect, inject, onTestFinished, test } from "vitest";
import { startHostileBridge } from "./src/hostile-bridge.ts";
import { HOME_PAGE, watchLogs } from "./src/network/index.ts";
import { setStage } from "./src/stage.ts";

const network = inject("network");
const having = (role) => network.nodes.filter((node) => node.role === role).map(({ fingerprint }) => fingerprint);
const [exits, relays] = [having("exit"), having("relay")];
const fingerprints = ({ relays }) => relays.map(({ fingerprint }) => fingerprint);
let stage;
let hostile;
let logs;

beforeAll(async () => {
  logs = watchLogs(network);
  hostile = await startHostileBridge(() => stage.bridge.url);
  stage = await setStage(network, { otherBridges: [hostile.url] });
});
afterAll(() => Promise.all([stage?.close(), hostile?.close()]));

async function newContext() {
  const context = await stage.chromium.browser.newContext();
  onTestFinished(() => context.close());
  return context;
}

/** A page with a client as `tor`, whose circuit reports gather in `reports`. */
async function open(options, context) {
  const page = await stage.open(context ?? (await newContext()));
  await page.evaluate(
    (options) => {
      Object.assign(globalThis, { tor: tearless.createClient(options), reports: [], stages: [] });
      tor.on("circuit", (info) => reports.push(info));
      tor.on("status", (status) => stages.push(status));
    },
    { ...stage.options, ...options },
  );
  return page;
}

/** The circuit that carried the site's home page, or the error. */
const visit = (page, init, url = stage.https) =>
  page.evaluate(
    async ({ url, init, text }) => {
      const response = await tor.fetch(url, init).catch(({ code, message }) => ({ code, message }));
      return response.code || (await response.text()) !== text ? response : tor.circuitOf(response);
    },
    { url, init, text: HOME_PAGE },
  );
const guardOf = async (page, init) => {
  const circuit = await visit(page, init);
  return circuit.relays?.[0].fingerprint ?? circuit.code;
};
const circuitsFor = (page, host) =>
  page.evaluate((host) => reports.filter(({ site, state }) => site === host && state === "open"), host);

describe("guards", () => {
  test("two tabs that start together share one, and it outlives reloads and a new identity", async () => {
    const context = await newContext();
    const tabs = await Promise.all([open({}, context), open({}, context)]);
    const guards = await Promise.all(tabs.map((tab) => guardOf(tab)));
    await tabs[0].evaluate("tor.newIdentity()");
    guards.push(await guardOf(tabs[0]));
    await Promise.all(tabs.map((tab) => tab.close()));
    for (let reload = 0; reload < 3; reload++) {
      const page = await open({}, context);
      guards.push(await guardOf(page));
      await page.close();
    }
    expect(guards).toEqual(Array(6).fill(guards[0]));
    expect(guards[0]).toMatch(/^[0-9A-F]{40}$/);
  });

  test("a bridge that blocks them is asked for six, and the first is used again when it stops", async () => {
    const context = await newContext();
    const load = () => open({ bridge: hostile.url }, context);
    let page = await load();
    const first = await guardOf(page);
    await page.close();
    hostile.misbehaviour = { target: () => undefined };
    hostile.dialled.length = 0;
    for (let reload = 0; reload < 4; reload++) {
      await page.close();
      page = await load();
      expect([await guardOf(page), await guardOf(page)]).toEqual(["guards-unreachable", "guards-unreachable"]);
    }
    expect(new Set(hostile.dialled).size).toBe(6);
    await expect.poll(() => page.evaluate("tor.status.stage")).toBe("failed");
    await page.close();
    hostile.misbehaviour = {};
    expect(await guardOf(await load())).toBe(first);
  });
});

describe("constraints", () => {
  test("a call's own give its path, and a circuit that no other call gets", async () => {
    const page = await open();
    const ids = [(await visit(page)).id];
    for (const wanted of [
      [relays[0], relays[1], exits[0]],
      [relays[2], exits[0], exits[1]],
    ]) {
      const [guard, middle, exit] = wanted.map((fingerprint) => ({ fingerprints: [fingerprint] }));
      const circuit = await visit(page, { path: { guard, middle, exit } });
      expect(fingerprints(circuit)).toEqual(wanted);
      ids.push(circuit.id);
    }
    ids.push((await visit(page)).id);
    expect(ids.map((id) => ids.indexOf(id))).toEqual([0, 1, 2, 0]);
  });

  test("the client's hold for every circuit, and a call cannot lift them", async () => {
    const exclude = [exits[0], ...relays.slice(0, 2)];
    const page = await open({ path: { exclude, guard: { fingerprints: [relays[4]] } } });
    for (const isolation of ["a", "b", "c"]) {
      expect(fingerprints(await visit(page, { isolation }))).toEqual([relays[4], expect.any(String), exits[1]]);
    }
    await page.evaluate("tor.buildCircuit({ hops: 5 }).then(() => {})");
    expect((await page.evaluate("reports")).flatMap(fingerprints).filter((each) => exclude.includes(each))).toEqual([]);
    expect(await visit(page, { path: { exit: { fingerprints: [exits[0]] } } })).toEqual({
      code: "no-path",
      message: expect.stringMatching(
        /^No exit relay allows port \d+ and is not among the 3 excluded and is among the 1/,
      ),
    });
    expect(await visit(page, { path: { exits: {} } })).toMatchObject({ code: "bad-argument" });
    expect(await page.evaluate("tor.status.stage")).toBe("ready");
  });

  test("a mistake in the client's fails every call", async () => {
    expect(await visit(await open({ path: { exclude: ["{de}"] } }))).toMatchObject({ code: "bad-argument" });
  });
});

test("the page sees the start and each circuit's life, and its first fetch takes a circuit built ahead", async () => {
  const page = await open();
  await page.evaluate("tor.ready()");
  const ahead = () => page.evaluate(() => tor.circuits.filter(({ state }) => state === "open").map(({ id }) => id));
  await expect.poll(ahead, { timeout: 20_000 }).toHaveLength(2);
  const built = await ahead();
  const { id } = await visit(page);
  expect(built).toContain(id);
  await page.evaluate("tor.newIdentity()");
  const life = async () =>
    (await page.evaluate("reports"))
      .filter((each) => each.id === id)
      .map(({ state, relays, site }) => `${state} ${relays.length} ${site ?? "-"}`);
  await expect
    .poll(life, { timeout: 20_000 })
    .toEqual(["building 1 -", "building 2 -", "building 3 -", "open 3 -", "open 3 site.test", "closed 3 site.test"]);
  const stages = await page.evaluate("stages");
  expect([...new Set(stages.map((status) => status.stage))]).toEqual(["directory", "circuit", "ready"]);
  const progress = stages.map((status) => status.progress);
  expect(progress).toEqual(progress.toSorted((first, second) => first - second));
});

test("each hop reports its handshake, cipher and flow control", async () => {
  const hop = { handshake: "ntor-v3", cipher: "cgo", flowControl: "vegas" };
  expect((await visit(await open())).relays).toMatchObject([hop, hop, hop]);
});

describe("a stream that an exit fails", () => {
  /** Its queue is full, so a connection to it gets no answer until `release`. It numbers the requests that it gets. */
  async function stalledSite() {
    const gate = new Int32Array(new SharedArrayBuffer(4));
    const script = `
      const { parentPort, workerData } = require("node:worker_threads");
      let count = 0;
      const server = require("node:http").createServer((request, response) => response.end(request.method + " " + ++count));
      server.listen({ host: "127.0.0.1", port: 0, backlog: 1 }, () => {
        parentPort.postMessage(server.address().port);
        Atomics.wait(workerData, 0, 0);
      });`;
    const worker = new Worker(script, { eval: true, workerData: gate });
    const [port] = await once(worker, "message");
    const queued = Array.from({ length: 4 }, () => connect(port, "127.0.0.1").on("error", () => {}));
    await once(queued[0], "connect");
    const release = () => {
      for (const socket of queued) socket.destroy();
      Atomics.store(gate, 0, 1);
      Atomics.notify(gate, 0);
    };
    onTestFinished(() => worker.terminate());
    return { port, release };
  }
  /** Neither exit is the guard, so both can be chosen. */
  const openWithBothExits = () => open({ path: { guard: { fingerprints: relays } } });

  test("goes through the other, and a POST arrives once", async () => {
    const [page, { port, release }] = await Promise.all([openWithBothExits(), stalledSite()]);
    const posting = page.evaluate(async (port) => {
      const response = await tor.fetch(`http://site.test:${port}/`, { method: "POST", body: "once" });
      return { text: await response.text(), circuit: tor.circuitOf(response) };
    }, port);
    await expect.poll(() => circuitsFor(page, "site.test"), { timeout: 60_000 }).toHaveLength(2);
    release();
    const { text, circuit } = await posting;
    const [failed, ...later] = await circuitsFor(page, "site.test");
    expect([text, later.at(-1).id]).toEqual(["POST 1", circuit.id]);
    expect([fingerprints(failed)[2], fingerprints(later[0])[2]].sort()).toEqual(exits.toSorted());
  });

  test("for want of the name is tried on three circuits", async () => {
    const page = await openWithBothExits();
    expect(await visit(page, {}, "http://nowhere.test/")).toMatchObject({ code: "host-not-found" });
    const tried = await circuitsFor(page, "nowhere.test");
    expect([tried.length, new Set(tried.map((each) => fingerprints(each)[2]))]).toEqual([3, new Set(exits)]);
  });
});

test("a circuit of the caller's own is built, extended, truncated and destroyed, and carries streams", async () => {
  const page = await open({ path: { guard: { fingerprints: [relays[0]] } } });
  const steps = await page.evaluate(
    async ({ middle, exits, https, port }) => {
      const circuit = await tor.buildCircuit({ hops: 1 });
      const path = ({ relays }) => relays.slice(1).map(({ fingerprint }) => fingerprint);
      const get = () =>
        circuit.fetch(https).then(
          async (response) => [await response.text(), path(tor.circuitOf(response))],
          ({ code }) => code,
        );
      const steps = [await get()];
      await circuit.extend({ fingerprints: [middle] });
      await circuit.extend({ fingerprints: [exits[0]], port });
      steps.push(path(circuit.info));
      await circuit.truncate(2);
      steps.push(path(circuit.info));
      await circuit.extend({ fingerprints: [exits[1]], port });
      steps.push(await get());
      const echo = await circuit.connect({ host: "other.site.test", port });
      await new Blob(["GET / HTTP/1.0\r\n\r\n"]).stream().pipeTo(echo.writable);
      steps.push([await new Response(echo.readable).text(), echo.circuit.id === circuit.info.id]);
      const reading = failure((await circuit.connect({ host: "site.test", port })).readable.getReader().read());
      await circuit.truncate(2);
      steps.push((await reading).code);
      await circuit.destroy();
      await circuit.destroy();
      steps.push(circuit.info.state, await get(), (await failure(circuit.extend())).code);
      return steps;
    },
    { middle: relays[1], exits, https: stage.https, port: network.site.httpPort },
  );
  expect(steps).toEqual([
    "no-path",
    [relays[1], exits[0]],
    [relays[1]],
    [HOME_PAGE, [relays[1], exits[1]]],
    [expect.stringContaining(HOME_PAGE), true],
    "circuit-truncated",
    "closed",
    "circuit-destroyed",
    "circuit-destroyed",
  ]);
});

test("in Node, close() leaves nothing that keeps the process alive", async () => {
  const script = `
    import { Client, createFacade } from "@tearless/client";
    import { dialTcp } from "@tearless/node";
    const [, network, site] = process.argv;
    const platform = { clock: Date.now, routes: [{ dial: dialTcp }] };
    const tor = createFacade((report) => new Client({ network }, platform, report));
    await (await tor.fetch(site)).text();
    await tor.buildCircuit();
    await tor.fetch(site + "/bytes/1000000000");
    const pending = ["a", "b", "c"].map((isolation) => tor.fetch(site, { isolation }).catch(({ code }) => code));
    await new Promise(setImmediate);
    await tor.close();
    const codes = await Promise.all(pending);
    await new Promise((resolve) => setTimeout(resolve, 100));
    await new Promise(setImmediate);
    console.log(JSON.stringify([codes, process.getActiveResourcesInfo().filter((kind) => kind === "Timeout")]));`;
  const command = ["--import", "tsx", "--input-type=module", "--eval", script, network.torrc, stage.http];
  const { stdout } = await promisify(execFile)(process.execPath, command, { timeout: 90_000 });
  expect(JSON.parse(stdout)).toEqual([Array(3).fill("client-closed"), []]);
});

test("the relays logged no warning", async () => {
  // So that they have carried something, even if no other test ran.
  expect((await visit(await open())).relays).toHaveLength(3);
  expect(logs.warnings()).toEqual([]);
});
