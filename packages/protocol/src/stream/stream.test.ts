import { MINUTE, parseIp } from "@tearless/base";
import { afterEach, describe, expect, test, vi } from "vitest";
import { RelayCommand } from "../relay-cell/relay-message.ts";
import { ScriptedRelays, settle } from "../testing/scripted-relay.ts";

const { connected, data, end, resolve } = RelayCommand;

async function begin(options) {
  const relays = new ScriptedRelays();
  const circuit = await relays.build();
  return { relays, circuit, stream: circuit.edge.begin({ host: "example.com", port: 443, flags: 1, ...options }) };
}

describe.each([
  [5, "DESTROY"],
  [13, "TORPROTOCOL"],
])("END %i (%s)", (number, reason) => {
  test("before CONNECTED closes the circuit", async () => {
    const { relays, circuit, stream } = await begin();
    relays.send(end, stream.id, [number]);
    await expect(stream.connected).rejects.toMatchObject({ reason });
    expect(await circuit.closed).toMatchObject({ reason });
  });

  test("in answer to RESOLVE closes the circuit", async () => {
    const { relays, circuit } = await begin();
    const lookup = circuit.edge.resolve("example.com");
    await settle();
    relays.send(end, relays.sent(resolve)[0].streamId, [number]);
    await expect(lookup).rejects.toMatchObject({ reason });
    expect(await circuit.closed).toMatchObject({ reason });
  });

  test("after CONNECTED ends the stream alone", async () => {
    const { relays, circuit, stream } = await begin();
    relays.send(connected, stream.id);
    relays.send(end, stream.id, [number]);
    await expect(stream.read()).rejects.toMatchObject({ reason });
    expect(circuit.isOpen).toBe(true);
  });
});

describe("CONNECTED", () => {
  const TTL = [0, 0, 0, 60];
  const ipv4 = (text) => [...parseIp(text), ...TTL];
  const ipv6 = (text) => [0, 0, 0, 0, 6, ...parseIp(text), ...TTL];
  async function answer(body, options) {
    const { relays, circuit, stream } = await begin({ refusePrivateAddress: true, ...options });
    relays.send(connected, stream.id, body);
    relays.send(data, stream.id, [7]);
    await settle();
    return { relays, circuit, stream };
  }

  test.each([
    ["no address", []],
    ["a public address", ipv4("192.0.2.1")],
    ["no time to live", [192, 0, 2, 1]],
    ["a public IPv6 address", ipv6("2001:db8::1")],
    ["a private address that is allowed", ipv4("127.0.0.1"), { refusePrivateAddress: false }],
  ])("with %s opens the stream", async (_, body, options) => {
    const { stream } = await answer(body, options);
    expect(await stream.read()).toEqual(Uint8Array.of(7));
  });

  test.each([
    ["a private address", ipv4("10.0.0.1"), "private-address"],
    ["a private IPv6 address", ipv6("::1"), "private-address"],
    ["a private address written as IPv6", ipv6("::ffff:127.0.0.1"), "private-address"],
    ["the null address", ipv6("::"), "tor-protocol", { refusePrivateAddress: false }],
    ["half an address", [192, 0], "tor-protocol"],
    ["IPv6 that was not allowed", ipv6("2001:db8::1"), "tor-protocol", { flags: 0 }],
    ["IPv4 that was not allowed", ipv4("192.0.2.1"), "tor-protocol", { flags: 3 }],
  ])("with %s ends the stream, and none of its data is read", async (_, body, code, options) => {
    const { relays, circuit, stream } = await answer(body, options);
    await expect(stream.connected).rejects.toMatchObject({ code });
    await expect(stream.read()).rejects.toMatchObject({ code });
    expect([relays.sent(end).length, circuit.isOpen]).toEqual([1, true]);
  });
});

describe("a stream that we have closed", () => {
  afterEach(() => vi.useRealTimers());
  async function halfClosed() {
    vi.useFakeTimers({ toFake: ["setTimeout", "clearTimeout"] });
    const all = await begin();
    all.stream.close();
    all.relays.send(connected, all.stream.id);
    return all;
  }

  test("takes cells for two minutes, and is then forgotten", async () => {
    const { relays, circuit, stream } = await halfClosed();
    vi.advanceTimersByTime(2 * MINUTE - 1);
    relays.send(data, stream.id, [1]);
    await settle();
    expect([circuit.isOpen, circuit.edge.streamCount]).toEqual([true, 1]);
    vi.advanceTimersByTime(1);
    expect(circuit.edge.streamCount).toBe(0);
    relays.send(data, stream.id, [1]);
    expect(await circuit.closed).toMatchObject({ message: expect.stringMatching(/does not exist/) });
  });

  test.each([
    ["the peer's END", ({ relays, stream }) => relays.send(end, stream.id, [6])],
    ["the circuit's end", ({ circuit }) => circuit.close()],
  ])("leaves no record and no timer after %s", async (_, act) => {
    const all = await halfClosed();
    act(all);
    await settle();
    expect([all.circuit.edge.streamCount, vi.getTimerCount()]).toEqual([0, 0]);
  });
});
