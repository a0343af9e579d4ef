import { createHash } from "node:crypto";
import { afterAll, beforeAll, describe, expect, inject, test } from "vitest";
import { openBarePage } from "./bench/bare-page.ts";
import { startBridgeProcess } from "./src/bridge-process.ts";
import { startCoturn } from "./src/coturn.ts";
import { HOME_PAGE } from "./src/network/index.ts";
import { MARKER, readTap, tappedFiles } from "./src/peer-tap.ts";
import { setPeerStage, WEBRTC_FLAGS } from "./src/peers.ts";

const network = inject("network");
const SIZE = 20_000_000;
const PATIENT = { timeout: 60_000 };
const FAST = { bandwidth: 1e9 };

let stage;
let coturn;
/** Each is a peer network of its own, so that its tests can run beside the others. */
let bridges;

beforeAll(async () => {
  const names = ["few", "turn", "hidden"];
  const started = await Promise.all(names.map(() => startBridgeProcess(network, { flags: ["--peers"] })));
  bridges = Object.fromEntries(names.map((name, index) => [name, started[index]]));
  [stage, coturn] = await Promise.all([
    setPeerStage(network, { files: await tappedFiles(), otherBridges: started.map(({ url }) => url) }),
    startCoturn(),
  ]);
});
afterAll(() =>
  Promise.all([stage?.close(), coturn?.stop(), ...Object.values(bridges ?? {}).map(({ stop }) => stop())]),
);

const each = (pages, script) => Promise.all(pages.map((page) => page.evaluate(script)));
const sum = (values) => values.reduce((total, value) => total + value, 0);
const closeAll = (pages) => Promise.all(pages.map((page) => page.context().close()));

/** Set-up that several tests need. It runs once, for the first that asks. */
function lazy(setUp) {
  let result;
  return () => (result ??= setUp());
}

/** A service that answers each chunk in upper case. Returns its address. */
const SHOUT = `peers.listen(({ readable, writable }) =>
  readable
    .pipeThrough(new TextDecoderStream())
    .pipeThrough(new TransformStream({ transform: (text, out) => out.enqueue(text.toUpperCase()) }))
    .pipeThrough(new TextEncoderStream())
    .pipeTo(writable)
    .catch(() => {}), { ports: [7] }).then(({ address }) => address)`;

/** Connects, and leaves `say(text)`, which resolves with the answer. */
const dial = (host) => `peers.connect({ host: "${host}", port: 7 }).then(({ readable, writable }) => {
  const [reader, writer] = [readable.getReader(), writable.getWriter()];
  globalThis.say = async (text) => {
    writer.write(new TextEncoder().encode(text)).catch(() => {});
    let answer = "";
    while (answer.length < text.length) {
      const { done, value } = await reader.read();
      if (done) throw new Error("The connection has ended.");
      answer += new TextDecoder().decode(value);
    }
    return answer;
  };
})`;

describe.concurrent("peers", () => {
  describe("four relay tabs", () => {
    let relays;
    let holder;
    let visitor;

    beforeAll(async () => {
      relays = await Promise.all([1, 2, 3, 4].map(() => stage.openRelay(FAST)));
      [holder, visitor] = await Promise.all([stage.openPeers(), stage.openPeers()]);
    });
    afterAll(() => closeAll([...relays, holder, visitor]));

    // The marker is in every cell's worth of the file, so that no boundary can hide it.
    const shareFile = lazy(() =>
      holder.evaluate(`(async () => {
        const bytes = new Uint8Array(${SIZE});
        for (let at = 0; at < bytes.length; at += 65536) crypto.getRandomValues(bytes.subarray(at, at + 65536));
        const marker = new TextEncoder().encode("${MARKER}");
        for (let at = 0; at < bytes.length; at += 200) bytes.set(marker, at);
        return { ...(await peers.share(new Blob([bytes]))), expected: await sha256(bytes) };
      })()`),
    );
    /** It leaves the bytes in the visitor's page, as `file`. */
    const downloadFile = lazy(async () => {
      const { hash } = await shareFile();
      return visitor.evaluate(`(async () => {
        let progress;
        const response = await peers.download("${hash}", { onProgress: (...values) => (progress = values) });
        globalThis.file = await response.arrayBuffer();
        return { hash: await sha256(file), length: response.headers.get("content-length"), progress };
      })()`);
    });

    test.sequential("carry a 20 MB file intact, count it, and see nothing of it, nor does the bridge", async () => {
      const { hash, expected } = await shareFile();
      expect(hash).toBe(expected);
      const received = await downloadFile();
      expect(received).toMatchObject({ hash, length: `${SIZE}` });
      expect(received.progress[1]).toBe(SIZE);

      // Each side chooses two relays, and cells add a few bytes in a hundred.
      const relayed = (await each(relays, "relay.stats()")).map(({ bytesRelayed }) => bytesRelayed);
      expect(sum(relayed)).toBeGreaterThan(4 * SIZE);
      expect(sum(relayed)).toBeLessThan(4.8 * SIZE);

      const taps = await Promise.all([...relays, holder, visitor].map(readTap));
      expect(sum(taps.map(({ channels }) => channels.bytes))).toBeGreaterThan(5 * SIZE);
      expect(sum(taps.slice(0, relays.length).map(({ tls }) => tls.bytes))).toBeGreaterThan(2 * 4 * SIZE);
      expect(
        taps.flatMap(({ channels, sockets, tls }) => [channels, sockets, tls]).filter((seen) => seen.markers),
      ).toEqual([]);
      expect(sum(taps.map(({ sockets }) => sockets.bytes))).toBeLessThan(SIZE / 10);
    });

    test.sequential("carry an HTTPS fetch on to three C tor relays, while the visitor opens no tunnel", async () => {
      const { digest, path } = await visitor.evaluate(`(async () => {
        const response = await peers.fetch("${stage.https}/sha256", { method: "POST", body: "${MARKER}" });
        return { digest: await response.text(), path: peers.circuitOf(response).relays.map((relay) => relay.fingerprint) };
      })()`);
      expect(digest).toContain(createHash("sha256").update(MARKER).digest("hex"));
      const [first, ...rest] = path;
      const tab = relays[(await each(relays, "relay.fingerprint")).indexOf(first)];
      const nodes = rest.map((fingerprint) => network.nodes.find((node) => node.fingerprint === fingerprint));
      expect(new Set(nodes.filter(Boolean)).size).toBe(3);
      expect(rest).toHaveLength(3);
      const [ofTab, ofVisitor] = await Promise.all([tab, visitor].map(readTap));
      expect(ofTab.urls).toContain(`${stage.bridge.url}/relay/127.0.0.1:${nodes[0].orPort}`);
      expect(ofVisitor.urls.filter((url) => /\/(relay\/|router)/.test(url))).toEqual([]);
      // The same tap finds the marker where it is in the clear: inside the visitor's own TLS to the site.
      expect(ofVisitor.tls.markers).toBeGreaterThan(0);
      expect(ofTab.tls.markers).toBe(0);
    });

    test.sequential("the taps would find the file on a bare data channel, and on a socket to the bridge", async () => {
      await downloadFile();
      await visitor.evaluate(`(async () => {
        const ends = [new RTCPeerConnection(), new RTCPeerConnection()];
        const [channel] = ends.map((end) => end.createDataChannel("", { negotiated: true, id: 0 }));
        const opened = new Promise((resolve) => (channel.onopen = resolve));
        for (const [index, end] of ends.entries()) {
          end.onicecandidate = ({ candidate }) => ends[1 - index].addIceCandidate(candidate);
          await end.setLocalDescription();
          await ends[1 - index].setRemoteDescription(end.localDescription);
        }
        await opened;
        channel.send(file.slice(1000, 1498));
      })()`);
      await visitor.workers()[0].evaluate(`new Promise((resolve) => {
        const socket = new WebSocket("${stage.bridge.url}/peers/router");
        socket.onopen = () => resolve(socket.send(new TextEncoder().encode("${MARKER}")));
      })`);
      const { channels, sockets } = await readTap(visitor);
      expect([channels.markers, sockets.markers]).toEqual([3, 1]);
    });

    test.sequential("a download that is aborted fails with the caller's reason", async () => {
      await shareFile();
      const [{ hash }] = await holder.evaluate("peers.shared()");
      const failed = await visitor.evaluate(`(async () => {
        const aborting = new AbortController();
        const response = await peers.download("${hash}", { signal: aborting.signal });
        aborting.abort(new Error("Enough."));
        return failure(response.arrayBuffer());
      })()`);
      expect(failed.message).toBe("Enough.");
    });
  });

  describe("a small network", () => {
    let options;
    let first;
    let second;
    let host;
    let visitor;

    beforeAll(async () => {
      options = { bridge: bridges.few.url };
      [first, host] = await Promise.all([stage.openRelay(options), stage.open()]);
    });
    /** Adds the second relay, and has the visitor talk to a service of the host's. */
    const converse = lazy(async () => {
      second = await stage.openRelay(options);
      [, visitor] = await Promise.all([stage.joinPeers(host, options), stage.openPeers(options)]);
      const address = await host.evaluate(SHOUT);
      await visitor.evaluate(dial(address));
      return { address, answer: await visitor.evaluate(`say("helo there")`) };
    });
    const listed = async (page) => {
      const list = await page.evaluate(`tearlessPeer.joinPeers(${JSON.stringify({ ...stage.options, ...options })})
        .then((peers) => peers.list().finally(peers.close))`);
      return list.filter(({ kind }) => kind === "peer").map(({ fingerprint }) => fingerprint);
    };

    test.sequential("a page does not send its own traffic through its own relay", async () => {
      await stage.joinPeers(first, options);
      expect(await first.evaluate(`failure(peers.fetch("${stage.https}"))`)).toMatchObject({ code: "too-few-peers" });
    });

    test.sequential("a relay keeps its identity across a reload", async () => {
      const fingerprint = await first.evaluate("relay.fingerprint");
      await first.reload();
      await stage.startRelay(first, options);
      expect(await first.evaluate("relay.fingerprint")).toBe(fingerprint);
    });

    test.sequential("one relay tab is too few for a service", async () => {
      await stage.joinPeers(host, options);
      expect(await host.evaluate(`failure(${SHOUT})`)).toMatchObject({ name: "TorError", code: "too-few-peers" });
      await host.evaluate("peers.close()");
    });

    test.sequential("two and the bridge's router pipe any protocol between two tabs", async () => {
      const { address, answer } = await converse();
      expect(address).toMatch(/^[a-z2-7]{56}\.peer\.onion$/);
      expect(answer).toBe("HELO THERE");
      expect(await visitor.evaluate(`say("quit")`)).toBe("QUIT");
    });

    test.sequential("a relay that stops ends its circuits, leaves the list, and keeps no worker or lock", async ({
      expect,
    }) => {
      await converse();
      const held = "navigator.locks.query().then(({ held }) => held.map(({ name }) => name))";
      expect(await second.evaluate(held)).toContain("tearless/awake");
      await second.evaluate("Promise.all([relay.stop(), relay.stop()])");
      const stats = await second.evaluate("relay.stats()");
      expect(stats).toMatchObject({ isListed: false, circuits: 0 });
      expect(stats.bytesRelayed).toBeGreaterThan(0);
      await expect(visitor.evaluate(`say("anyone")`)).rejects.toThrow();
      await expect.poll(() => second.evaluate(held), PATIENT).toEqual([]);
      await expect.poll(() => second.workers(), PATIENT).toEqual([]);
      await expect.poll(() => listed(host), PATIENT).toEqual([await first.evaluate("relay.fingerprint")]);
    });
  });

  describe("TURN", () => {
    let relay;
    const through = (iceServer) => ({ bridge: bridges.turn.url, iceServers: [iceServer], iceTransportPolicy: "relay" });
    const candidates = async (page) => (await readTap(page)).said.match(/candidate (host|srflx|relay) [^ ]+/g) ?? [];

    beforeAll(async () => {
      relay = await stage.openRelay({ bridge: bridges.turn.url });
    });

    test.sequential("in relay-only mode a fetch works, and the neighbour is told of the TURN server's address alone", async ({
      expect,
    }) => {
      const visitor = await stage.openPeers(through(coturn.iceServer));
      expect(await visitor.evaluate(`peers.fetch("${stage.https}").then((response) => response.text())`)).toBe(
        HOME_PAGE,
      );
      expect(new Set(await candidates(visitor))).toEqual(new Set([`candidate relay ${coturn.relayAddress}`]));
      expect((await readTap(visitor)).said).not.toMatch(/raddr|127\.0\.0\.1/);
      expect(await candidates(relay)).toContain("candidate host 127.0.0.1");

      // Its neighbour notices a tab that crashes, though that says no goodbye.
      const circuits = async () => (await relay.evaluate("relay.stats()")).circuits;
      expect(await circuits()).toBeGreaterThan(0);
      (await visitor.context().newCDPSession(visitor)).send("Page.crash").catch(() => {});
      await expect.poll(circuits, PATIENT).toBe(0);
    });

    test.sequential("a TURN server that refuses leaves no candidate, and the error is ice-failed", async () => {
      const visitor = await stage.openPeers(through({ ...coturn.iceServer, credential: "wrong" }));
      expect(await visitor.evaluate(`failure(peers.fetch("${stage.https}"))`)).toMatchObject({ code: "ice-failed" });
      expect(await candidates(visitor)).toEqual([]);
    });

    test.sequential("relay-only mode without a TURN server is refused, and so is a browser without WebRTC", async () => {
      const page = await stage.open();
      const codes = (options) =>
        page.evaluate(`Promise.all([tearlessPeer.startRelay, tearlessPeer.joinPeers].map(async (start) =>
          (await failure(start(${JSON.stringify({ ...stage.options, ...options })}))).code))`);
      expect(await codes({ iceTransportPolicy: "relay" })).toEqual(["bad-argument", "bad-argument"]);
      await page.evaluate("delete globalThis.RTCPeerConnection");
      expect(await codes({})).toEqual(["webrtc-unavailable", "webrtc-unavailable"]);
    });
  });

  // Playwright turns throttling off and keeps every page visible, so this is a browser that it did not start.
  test("a hidden tab relays, and goes on with no page timers at all", async ({ expect, onTestFinished }) => {
    const options = JSON.stringify({ ...stage.options, bridge: bridges.hidden.url });
    const relay = await openBarePage(stage.pages.url, WEBRTC_FLAGS);
    onTestFinished(() => relay.close());
    await relay.send("Browser.grantPermissions", { permissions: ["audioCapture"] });
    const visitor = await relay.openTab();
    await expect.poll(() => relay.evaluate("document.visibilityState"), PATIENT).toBe("hidden");
    await relay.evaluate(`tearlessPeer.startRelay(${options}).then((value) => void (globalThis.relay = value))`);
    await visitor.evaluate(`tearlessPeer.joinPeers(${options}).then((value) => void (globalThis.peers = value))`);
    const length = (size) =>
      visitor.evaluate(
        `peers.fetch("${stage.https}/bytes/${size}").then(async (response) => (await response.blob()).size)`,
      );
    expect(await length(1000)).toBe(1000);
    await relay.evaluate(
      "void (globalThis.setTimeout = globalThis.setInterval = globalThis.requestAnimationFrame = () => 0)",
    );
    expect(await length(1_500_000)).toBe(1_500_000);
    expect((await relay.evaluate("relay.stats()")).bytesRelayed).toBeGreaterThan(1_500_000);
    expect(await relay.evaluate("document.visibilityState")).toBe("hidden");
  });
});
