import { createHash, createPrivateKey, X509Certificate } from "node:crypto";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { connect, createServer } from "node:net";
import { join } from "node:path";
import { text } from "node:stream/consumers";
import { connect as connectSecurely } from "node:tls";
import { randomBytes } from "@tearless/crypto";
import { SAMPLE_JSON } from "@tearless/devnet";
import { OnionIdentity, writeOnionDescriptor } from "@tearless/netdoc/onion";
import * as netdoc from "@tearless/netdoc-toolkit";
import { socketStream } from "@tearless/node";
import { acceptTls, connectTls, parseRoots, verifyServerChain } from "@tearless/tls";
import { afterAll, beforeAll, describe, expect, inject, test } from "vitest";
import { launchChromium } from "./src/chromium.ts";
import { startCoturn } from "./src/coturn.ts";
import { commandsIn, isProgram, isShell, manualBlocks } from "./src/examples/blocks.ts";
import { parseCommandLine } from "./src/examples/command-line.ts";
import { showFirstPage } from "./src/examples/first-page.ts";
import { runHere, runInNode, runInPage } from "./src/examples/runner.ts";
import { GREETING, startExampleSite } from "./src/examples/site.ts";
import * as testNetwork from "./src/network/index.ts";
import { makeClientKey, startOnionServices } from "./src/onion-service.ts";
import { setPeerStage } from "./src/peers.ts";

const network = inject("network");
const blocks = manualBlocks();
const fingerprintOf = (role) => network.nodes.find((node) => node.role === role).fingerprint;
const clientKey = makeClientKey();
let folder;
let site;
let stage;
let coturn;
let onions;
let surroundings;

beforeAll(async () => {
  [folder, site] = await Promise.all([testNetwork.temporaryDirectory("examples"), startExampleSite()]);
  const ports = { 80: site.httpPort, 22: site.httpPort };
  // Only the examples that need them wait for these.
  onions = startOnionServices(network, { open: { ports }, restricted: { ports, clients: [clientKey.publicLine] } });
  onions.catch(() => {});
  const bridgeFlags = ["--router", "--data-dir", join(folder.path, "bridge")];
  [stage, coturn] = await Promise.all([setPeerStage(network, { bridgeFlags }), startCoturn()]);
  surroundings = { network: network.torrc, extraRoots: [site.rootPem] };
});

afterAll(async () => {
  await Promise.allSettled([stage?.close(), coturn?.stop(), onions?.then(({ stop }) => stop())]);
  site?.close();
  await folder?.remove();
});

const siteUrl = () => `https://site.test:${site.httpsPort}/`;

/** Puts this machine's hosts in the placeholders' place. */
function filled(code) {
  const result = code
    .replace(/(bridge\.example) [0-9A-F]{40}/, `$1 ${stage.bridge.fingerprint}`)
    .replaceAll("wss://bridge.example", stage.bridge.url)
    .replaceAll("stun:stun.example:3478", coturn.iceServer.urls.replace("turn", "stun"))
    .replaceAll("127.0.0.1:8080", "127.0.0.1:0")
    .replace(/(?<=s:\/\/)(example\.com|chat\.example)/g, `site.test:${site.httpsPort}`)
    .replaceAll('"example.com", port: 443', `"site.test", port: ${site.httpsPort}`)
    .replaceAll("example.com", "site.test");
  for (const [, host] of result.matchAll(/\b(?:https?:\/\/|wss?:\/\/|stun:|turn:)([\w.-]+)(?![\w.-]*\$)/g)) {
    expect(host, "a host in an example").toMatch(/^(site\.test|127\.0\.0\.1)$/);
  }
  return result;
}

function inPage(code, { given, ...frame }) {
  return runInPage(
    filled(code),
    { ...frame, given: { bridge: stage.bridge.url, ...given } },
    { ...surroundings, stage },
  );
}
const inNode = (code, frame) => runInNode(filled(code), frame, { ...surroundings, parent: folder.path });

const IMPORT = 'import { createClient } from "tearless";';
const TOR = `${IMPORT} const tor = createClient({ bridge });`;
const NODE_TOR = `${IMPORT} const tor = createClient();`;
/** Keeps the results that an example throws away, in `results`. */
const recording = (object, method) => `const results = [], original = ${object}.${method};
  ${object}.${method} = async (...given) => (results.push(await original(...given)), results.at(-1));`;
const RECORDING_TOR = (method) => `${IMPORT} const tor = { ...createClient({ bridge }) }; ${recording("tor", method)}`;
/** Writes to `writable`, and returns the first that comes from `readable`. */
const exchange = (sent) => `await writable.getWriter().write(new TextEncoder().encode(${JSON.stringify(sent)}));
  const answer = new TextDecoder().decode((await readable.getReader().read()).value);`;
const GET = "GET / HTTP/1.0\r\n\r\n";
const OK = expect.stringMatching(/^HTTP\/1\.1 200 OK/);

const relayDescriptors = () =>
  netdoc.createDescriptors({
    nickname: "a",
    address: "192.0.2.1",
    orPort: 443,
    exitPolicy: ["accept *:80", "accept *:443"],
  });

/** Among other peers, which leave again. */
async function withRelays(run) {
  const pages = await Promise.all([1, 2, 3].map(() => stage.openRelay()));
  try {
    await run();
  } finally {
    for (const page of pages) await page.context().close();
  }
}

const GETTING_STARTED = "docs/guide/getting-started.md";
let firstPage;
/** The page and its script are two blocks that work only together, so they share one run. */
async function expectFirstPage() {
  const codeWith = (text) => blocks.find(({ file, code }) => file === GETTING_STARTED && code.includes(text)).code;
  firstPage ??= showFirstPage(stage, {
    html: codeWith("<!doctype"),
    script: codeWith("net/torrc"),
    parent: folder.path,
  });
  expect(JSON.parse(await firstPage)).toEqual(SAMPLE_JSON);
}

/** Blocks that are no programs: the page, a text that only that block has, and why it cannot be run. */
const NOT_RUN = [];

/** The page, a text that only that block has, and how to run it and judge the result. */
const RUNNERS = [
  [
    "README.md",
    "createClient",
    async (code) => expect(await inPage(code, { after: "return logged" })).toEqual([[GREETING]]),
  ],
  [GETTING_STARTED, "<!doctype", expectFirstPage],
  [GETTING_STARTED, "net/torrc", expectFirstPage],
  [
    GETTING_STARTED,
    "wss://bridge.example",
    async (code) => {
      const before = 'document.body.append(document.createElement("pre"));';
      const after = 'return document.querySelector("pre").textContent';
      expect(await inPage(code, { before, after })).toBe(GREETING);
    },
  ],
  [
    "docs/reference/api.md",
    "extraRoots",
    async (code) => {
      const after = "await tor.ready(); return tor.status.stage";
      expect(await inPage(code, { given: surroundings, after })).toBe("ready");
    },
  ],
  [
    "docs/guide/bridge.md",
    "wss://bridge.example ",
    async (code) => {
      const after = "return made.circuitOf(await made.fetch(url)).relays[0].fingerprint";
      expect(await inPage(code, { given: { url: siteUrl() }, before: IMPORT, after })).toBe(stage.bridge.fingerprint);
    },
  ],
  [
    "docs/guide/fetching.md",
    "tor.connect",
    async (code) => {
      expect(await inPage(code, { before: TOR, after: `${exchange(GET)} await close(); return answer` })).toEqual(OK);
    },
  ],
  [
    "docs/guide/fetching.md",
    "tor.resolve",
    async (code) => {
      expect(await inPage(code, { before: RECORDING_TOR("resolve"), after: "return results" })).toEqual([
        [{ type: "A", value: "127.0.0.1", ttl: expect.any(Number) }],
        [{ type: "PTR", value: "site.test", ttl: expect.any(Number) }],
      ]);
    },
  ],
  [
    "docs/guide/bridge.md",
    "startBridge",
    async (code) => {
      const { result } = await inNode(code, { after: "return logged" });
      expect(result).toEqual([[expect.stringMatching(/^ws:\/\/127/), expect.stringMatching(/^[0-9a-f]{64}$/)]]);
    },
  ],
  [
    "docs/guide/node.md",
    "startDevnet",
    async (code) => {
      expect((await inNode(code, { after: "return options" })).result).toEqual({
        bridge: expect.stringMatching(/^ws:/),
        network: expect.stringContaining("DirAuthority"),
        extraRoots: [expect.stringContaining("BEGIN CERTIFICATE")],
      });
    },
  ],
  [
    "docs/guide/fetching.md",
    "downloads.save",
    async (code) => {
      const given = { sha256: createHash("sha256").update(GREETING).digest("hex") };
      expect(await inPage(code, { given, saves: true, after: "return logged.at(-1)" })).toEqual({
        result: ["image.iso", GREETING.length, GREETING.length],
        saved: "image.iso",
      });
    },
  ],
  [
    "docs/guide/fetching.md",
    "Authorization",
    async (code) => {
      const before = `${TOR} import { openDownloads } from "tearless/downloads";`;
      const after = `const { id } = await downloads.start(url); await downloads.finished(id);
        return (await downloads.blob(id)).text()`;
      expect(await inPage(code, { given: { token: "secret", url: siteUrl() }, before, after })).toBe("secret ");
    },
  ],
  [
    "docs/guide/fetching.md",
    "formData",
    async (code) => {
      const before = `${TOR} const formData = new FormData(); formData.set("field", "value");`;
      expect(
        await inPage(code, { before, after: "return [await response.text(), response.headers.getSetCookie()]" }),
      ).toEqual([expect.stringMatching(/^session=1 .*name="field"\s+value/s), ["seen=1"]]);
    },
  ],
  [
    "docs/reference/netdoc.md",
    "cached-consensus",
    async (code) => {
      const { directory } = network.nodes.find(({ role }) => role === "authority");
      const names = ["cached-consensus", "cached-certs"];
      const files = Object.fromEntries(names.map((name) => [name, readFileSync(join(directory, name))]));
      const { result } = await inNode(code, { files, after: "return logged[0][0]" });
      expect(result).toBeGreaterThanOrEqual(network.nodes.filter(({ role }) => role === "exit").length);
    },
  ],
  [
    "docs/reference/netdoc.md",
    "createDescriptors",
    async (code) => {
      const before = `import { readFileSync, writeFileSync } from "node:fs";
        import { bytesOf, createDescriptors, createMicrodescriptor, statusEntryOf } from "tearless/netdoc";`;
      const after = 'return [readFileSync("descriptor", "latin1"), microdescriptor.type, entry.nickname]';
      expect((await inNode(code, { before, after })).result).toEqual([
        expect.stringMatching(/^router example 192\.0\.2\.1 443 .*\naccept \*:443\nreject \*:\*\n/s),
        "microdescriptor",
        "example",
      ]);
    },
  ],
  [
    "docs/reference/netdoc.md",
    "createConsensus",
    async (code) => {
      const consensus = await runHere(code, { ...netdoc, ...(await relayDescriptors()) }, "return consensus");
      expect(consensus.relays).toMatchObject([{ nickname: "a", flags: ["Running", "Valid"] }]);
    },
  ],
  [
    "docs/reference/netdoc.md",
    "decryptOnionDescriptor",
    async (code) => {
      const service = await OnionIdentity.fromSeed(randomBytes(32));
      const period = { number: 1, length: 1440, sharedRandom: randomBytes(32), sharedRandomSince: 0 };
      const [ntorKey, authKey, encryptionKey] = [1, 2, 3].map(() => randomBytes(32));
      const introductionPoints = [
        { specifiers: [{ type: 0, value: randomBytes(6) }], ntorKey, authKey, encryptionKey },
      ];
      const content = { identity: await service.blind(period), revisionCounter: 1n, now: 0, increment: 31 };
      const descriptor = netdoc.parseDocument(await writeOnionDescriptor({ ...content, introductionPoints }));
      const scope = { ...netdoc, descriptor, address: service.address, clientKey: undefined };
      expect(await runHere(code, scope, "return [introductionPoints.length, checks]")).toEqual([
        1,
        expect.arrayContaining([expect.objectContaining({ name: "address" })]),
      ]);
    },
  ],
  [
    "docs/reference/netdoc.md",
    "policy.summary",
    async (code) => {
      const scope = { ...netdoc, descriptor: (await relayDescriptors()).server };
      expect(await runHere(code, scope, "return policy.summary()")).toBe("accept 80,443");
    },
  ],
  [
    "docs/guide/node.md",
    "dataDirectory",
    async (code) => expect((await inNode(code, { after: "return logged" })).result).toEqual([[GREETING]]),
  ],
  [
    "docs/guide/node.md",
    "createAgents",
    async (code) => {
      const before = `${NODE_TOR} import https from "node:https"; import { text } from "node:stream/consumers";
        let onResponse; const answered = new Promise((resolve) => (onResponse = resolve));`;
      const after = "return text(await answered).finally(tor.close)";
      expect((await inNode(code, { before, after })).result).toBe(GREETING);
    },
  ],
  [
    "docs/guide/node.md",
    "createDispatcher",
    async (code) => {
      const before = `${NODE_TOR} import { setGlobalDispatcher } from "undici";`;
      const after = "return (await fetch(url)).text().finally(tor.close)";
      expect((await inNode(code, { given: { url: siteUrl() }, before, after })).result).toBe(GREETING);
    },
  ],
  [
    "docs/guide/node.md",
    "createConnection",
    async (code) => {
      const after = 'await new Promise((resolve) => socket.on("close", resolve)); await tor.close()';
      expect((await inNode(code, { before: NODE_TOR, after })).stdout).toEqual(OK);
    },
  ],
  [
    "docs/guide/fetching.md",
    "exclude",
    async (code) => {
      const given = { url: siteUrl(), fingerprint: fingerprintOf("relay") };
      const after = "return tor.circuits.find(({ site }) => site).relays.map(({ fingerprint }) => fingerprint)";
      const path = await inPage(code, { given, before: IMPORT, after });
      expect([path.length, path.includes(given.fingerprint)]).toEqual([3, false]);
    },
  ],
  [
    "docs/guide/fetching.md",
    "buildCircuit",
    async (code) => {
      const given = { url: siteUrl(), exit: fingerprintOf("exit") };
      // Among so few relays, the first two hops would often include that exit.
      const before = `${IMPORT} const others = { exclude: [exit] };
        const tor = createClient({ bridge, path: { guard: others, middle: others } });`;
      const after = "return [response.status, circuit.info.relays.length]";
      expect(await inPage(code, { given, before, after })).toEqual([200, 2]);
    },
  ],
  [
    "docs/guide/onion-services.md",
    "You asked for",
    async (code) => {
      const after =
        'const said = await (await tor.fetch("http://" + address + "/a")).text(); await close(); return said';
      expect(await inPage(code, { before: TOR, after })).toMatch(/^You asked for http:\/\/\w{56}\.onion\/a$/);
    },
  ],
  [
    "docs/guide/onion-services.md",
    "setCookie",
    async (code) => {
      const after = `const response = await tor.fetch("http://" + results[0].address, { headers: { Cookie: "a=1" } });
        return [await response.text(), response.headers.getSetCookie()]`;
      expect(await inPage(code, { before: RECORDING_TOR("serve"), after })).toEqual(["a=1", ["session=1; HttpOnly"]]);
    },
  ],
  [
    "docs/guide/onion-services.md",
    "tor.listen",
    async (code) => {
      const after = `const { readable, writable } = await tor.connect({ host: service.address, port: 7 });
        ${exchange("echo")} return answer`;
      expect(await inPage(code, { before: TOR, after })).toBe("echo");
    },
  ],
  [
    "docs/internals/testing.md",
    "curlThrough",
    // It has expectations of its own.
    async (code) => expect(await runHere(code, { ...testNetwork, inject, expect }, "return body.length")).toBe(1000),
  ],
  [
    "docs/internals/testing.md",
    "launchChromium",
    async (code) => {
      const scope = { launchChromium, expect, ownHost: new URL(stage.pages.url).host };
      expect(await runHere(code, scope, "return contacts.page.urls")).toContain(`${stage.pages.url}/`);
    },
  ],
  [
    "docs/internals/tls.md",
    "connectTls",
    async (code) => {
      const transport = socketStream(connect(site.httpsPort, "127.0.0.1"));
      const scope = { connectTls, verifyServerChain, transport, host: "site.test", now: Date.now() };
      const more = { roots: parseRoots(site.rootPem), signal: AbortSignal.timeout(60_000) };
      const connection = await runHere(code, { ...scope, ...more }, "return connection");
      await connection.write(Buffer.from(GET));
      expect(Buffer.from(await connection.read()).toString()).toEqual(OK);
      connection.close();
    },
  ],
  [
    "docs/internals/tls.md",
    "acceptTls",
    async (code) => {
      const server = createServer();
      const port = await testNetwork.listen(server);
      const received = text(connectSecurely({ host: "127.0.0.1", port, ca: site.rootPem }));
      const transport = socketStream((await once(server, "connection"))[0]);
      server.close();
      const certificate = new Uint8Array(new X509Certificate(site.cert).raw);
      const privateKey = new Uint8Array(createPrivateKey(site.key).export({ type: "pkcs8", format: "der" }));
      const scope = { acceptTls, transport, certificate, privateKey, signal: AbortSignal.timeout(60_000) };
      const connection = await runHere(code, scope, "return connection");
      await connection.write(Buffer.from(GREETING));
      connection.close();
      expect(await received).toBe(GREETING);
    },
  ],
  [
    "docs/guide/fetching.md",
    "tor.webSocket",
    async (code) => {
      const after = `await new Promise((resolve) => ["message", "close"].map((type) => socket.addEventListener(type, resolve)));
        return [logged, socket.protocol]`;
      expect(await inPage(code, { before: TOR, after })).toEqual([[["hello"]], "chat"]);
    },
  ],
  [
    "docs/guide/onion-services.md",
    "tor.webSocket",
    async (code) => {
      const after = `${exchange(GET)}
        if (socket.readyState === 0) await new Promise((resolve) => (socket.onopen = socket.onclose = resolve));
        return [await response.text(), socket.readyState, answer]`;
      const given = { address: (await onions).addresses.open };
      expect(await inPage(code, { given, before: TOR, after })).toEqual([GREETING, 1, OK]);
    },
  ],
  [
    "docs/guide/onion-services.md",
    "onionKeys",
    async (code) => {
      const address = (await onions).addresses.restricted;
      const own = code.replace("ADDRESS:descriptor:x25519:SECRET", clientKey.privateLine(address));
      const after = "return (await tor.fetch(url)).text()";
      expect(await inPage(own, { given: { url: `http://${address}/` }, before: IMPORT, after })).toBe(GREETING);
    },
  ],
  [
    "docs/guide/peers.md",
    "dataDirectory",
    async (code) => {
      const after = 'const { isListed } = await relay.stats(); process.kill(process.pid, "SIGINT"); return isListed';
      expect((await inNode(code, { after })).result).toBe(true);
    },
  ],
  [
    "docs/guide/peers.md",
    "peers.share",
    (code) =>
      withRelays(async () => {
        const after =
          "return [hash, await copy.text(), peers.circuits.find(({ site }) => site === 'site.test').relays.length]";
        const hash = createHash("sha256").update("shared").digest("hex");
        expect(await inPage(code, { before: 'const file = new Blob(["shared"]);', after })).toEqual([
          hash,
          "shared",
          4,
        ]);
      }),
  ],
  [
    "docs/guide/peers.md",
    "peers.listen",
    (code) =>
      withRelays(async () => {
        const before = `import { joinPeers } from "tearless/peer";
          const [peers, others] = await Promise.all([joinPeers({ bridge }), joinPeers({ bridge })]);`;
        expect(await inPage(code, { before, after: `${exchange("echo")} return answer` })).toBe("echo");
      }),
  ],
];

const isFor = (block) => (entry) => entry[0] === block.file && block.code.includes(entry[1]);
const programs = blocks.filter(isProgram);

test("each program in the manual has one runner or one reason, and each of those one program", () => {
  const entries = [...RUNNERS, ...NOT_RUN];
  const unmatched = programs.filter((block) => entries.filter(isFor(block)).length !== 1);
  const unused = entries.filter((entry) => programs.filter((block) => isFor(block)(entry)).length !== 1);
  expect([
    ...unmatched.map(({ file, line }) => `${file}:${line}`),
    ...unused.map((entry) => entry.slice(0, 2)),
  ]).toEqual([]);
});

describe("runs", () => {
  for (const block of programs) {
    const run = RUNNERS.find(isFor(block))?.[2];
    // Peers that come and go would be in each other's paths, and one example expects quiet logs.
    const concurrent = !/peers|testing/.test(block.file);
    if (run) test(`${block.file}:${block.line}`, { concurrent }, () => run(block.code));
  }
});

describe("commands", () => {
  const commands = blocks.filter(isShell).flatMap(({ file, code }) => commandsIn(code).map((words) => [file, words]));

  test.each(commands)("%s: the parser accepts %j", (_, words) => {
    expect(parseCommandLine(words.map((word) => ({ "%h": "site.test", "%p": "22" })[word] ?? word))).toBe(words[0]);
  });

  test("are found wherever they stand in a line, and a wrong one is refused", () => {
    const script = `a | sudo tearless x "b c" \\\n -d & # tearless y\nssh -o P='tearless z %h' host /var/lib/tearless e`;
    expect(commandsIn(script)).toEqual([
      ["x", "b c", "-d"],
      ["z", "%h"],
    ]);
    expect(() => parseCommandLine(["socks", "--lisen", "1"])).toThrow("unknown option");
  });
});
