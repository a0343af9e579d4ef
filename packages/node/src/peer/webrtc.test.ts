import { randomBytes } from "node:crypto";
import { createSocket } from "node:dgram";
import { once } from "node:events";
import { Condition, readToEnd } from "@tearless/base";
import { checkPeerOptions } from "@tearless/peer/facade";
import { expect, onTestFinished, test } from "vitest";
import { startCoturn } from "../../../../e2e/src/coturn.ts";
import { confineToTurn } from "./turn-gate.ts";
import { openWebRtc } from "./webrtc.ts";

const { signal } = new AbortController();

/** The two ends of a call. `said` has all that each has sent. */
function callPair() {
  const said = [[], []];
  const arrival = new Condition();
  let isClosed = false;
  const ends = [0, 1].map((side) => {
    let heard = 0;
    return {
      send(message) {
        said[side].push(message);
        arrival.notifyAll();
      },
      async receive() {
        while (heard === said[1 - side].length && !isClosed) await arrival.wait();
        return said[1 - side][heard++];
      },
      close() {
        isClosed = true;
        arrival.notifyAll();
      },
    };
  });
  return { ends, said };
}

async function connectPair(...options) {
  const sides = await Promise.all(
    [0, 1].map((side) => openWebRtc(checkPeerOptions(options[side]), true, ["ws://127.0.0.1:1/"])),
  );
  for (const side of sides) onTestFinished(side.close);
  const { ends, said } = callPair();
  const streams = await Promise.all(
    ["caller", "callee"].map((role, side) => sides[side].connect(ends[side], role, signal)),
  );
  const offered = said.map((messages) => messages.flatMap((text) => /^candidate (\S+ \S+)/.exec(text)?.[1] ?? []));
  return { sides, streams, offered };
}

async function expectCarried([from, to]) {
  const bytes = randomBytes(3_000_000);
  void from.write(new Uint8Array(bytes)).then(() => from.close());
  expect(bytes.equals(await readToEnd(to, bytes.length, "It"))).toBe(true);
}

test("two peers on a local testing network connect by loopback alone, and a close loses no byte", async () => {
  const { streams, offered } = await connectPair();
  expect(new Set(offered.flat())).toEqual(new Set(["host 127.0.0.1"]));
  await expectCarried(streams);
});

test("a caller that has no answer yet has told no address", async () => {
  const side = await openWebRtc(checkPeerOptions({}), true, ["ws://127.0.0.1:1/"]);
  onTestFinished(side.close);
  const { ends, said } = callPair();
  const calling = side.connect(ends[0], "caller", signal);
  await ends[1].receive();
  // By the end of another pair's opening, this one has its candidates too.
  await connectPair();
  ends[1].close();
  await expect(calling).rejects.toMatchObject({ code: "peer-unreachable" });
  expect(said[0].map((text) => text.split(" ")[0])).toEqual(["offer", "failed"]);
});

test("stopping ends the channel on both sides, and opens no more", async () => {
  const { sides, streams } = await connectPair();
  sides[0].close();
  for (const stream of streams) await expect(stream.read()).rejects.toMatchObject({ code: "connection-closed" });
  await expect(sides[0].connect(callPair().ends[0], "caller", signal)).rejects.toMatchObject({ code: "client-closed" });
});

test("relay-only peers offer only coturn's address, and connect through it", async () => {
  const coturn = await startCoturn();
  onTestFinished(coturn.stop);
  const options = { iceServers: [coturn.iceServer], iceTransportPolicy: "relay" };
  const { streams, offered } = await connectPair(options, options);
  expect(new Set(offered.flat())).toEqual(new Set([`relay ${coturn.relayAddress}`]));
  await expectCarried(streams);
});

test("a relay-only peer is bound to loopback, and each of its sockets has its own way to the TURN server", async () => {
  const [server, ...senders] = [0, 1, 2].map(() => createSocket("udp4").bind(0, "127.0.0.1"));
  for (const socket of [server, ...senders]) onTestFinished(() => void socket.close());
  await once(server, "listening");
  server.on("message", (_, { port, address }) => server.send(`${port}`, port, address));
  const stun = { hostname: "127.0.0.1", port: server.address().port };
  const { config, close } = await confineToTurn({ iceServers: [stun, { ...stun, relayType: "TurnUdp" }] });
  onTestFinished(close);
  expect(config).toMatchObject({ bindAddress: "127.0.0.1", iceServers: [{ hostname: "127.0.0.1" }] });
  const sources = [];
  for (const sender of [...senders, ...senders]) {
    sender.send("?", config.iceServers[0].port, "127.0.0.1");
    sources.push(String((await once(sender, "message"))[0]));
  }
  expect(sources[0]).not.toBe(sources[1]);
  expect(sources.slice(2)).toEqual(sources.slice(0, 2));
});
