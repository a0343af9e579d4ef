import { HOUR, TorError } from "@tearless/base";
import { encodeBundle } from "@tearless/directory";
import { expect, onTestFinished, test } from "vitest";
import { EXIT, makeBundle, makeRelay, torrc } from "../../directory/src/testing/directories.ts";
import { Client } from "./client.ts";

test("a client that wakes to find its guards gone tries those of a new directory in the same call", async () => {
  let now = Date.now();
  let port = 1;
  const transport = {
    async fetchBundle() {
      const relays = Array.from({ length: 12 }, (_, index) =>
        makeRelay(port * 100 + index, { port, ...(index < 3 && EXIT) }),
      );
      return encodeBundle(makeBundle(relays, { validAfter: now - 1000 }));
    },
    async dial(endpoint) {
      throw endpoint.port === 1
        ? new TorError("relay-unreachable", "Gone.")
        : new TorError("bridge-busy", "A new guard was dialled.");
    },
  };
  const client = new Client({ network: torrc }, { clock: () => now, transports: [transport] }, () => {});
  onTestFinished(() => client.close());
  await expect(client.ready()).rejects.toMatchObject({ code: "guards-unreachable" });
  now += 5 * HOUR;
  port = 2;
  await expect(client.ready()).rejects.toThrow("A new guard was dialled.");
});
