import { deferred, HOUR, TorError } from "@tearless/base";
import { generateKeyExchange } from "@tearless/crypto";
import { OnionIdentity } from "@tearless/netdoc/onion";
import { OnionCommand } from "@tearless/protocol/onion";
import { expect, test, vi } from "vitest";
import { DescriptorCache } from "./descriptor-cache.ts";
import { joinService } from "./join.ts";

vi.mock("@tearless/directory", async (original) => ({
  ...(await original()),
  requestDocument: async ({ serve }) => serve(),
}));
vi.mock("@tearless/netdoc/onion", async (original) => ({
  ...(await original()),
  openDescriptor: async (descriptor) => descriptor,
}));

const { address, publicKey } = await OnionIdentity.fromSeed(new Uint8Array(32));
const { publicKey: encryptionKey } = await generateKeyExchange("X25519");
const NOT_HERE = Uint8Array.of(0, 1, 0);

/** Each of its points is known by the revision, which is the first byte of its key. */
const descriptorOf = (revision, count, increment) => ({
  revisionCounter: BigInt(revision),
  lifetime: 3 * HOUR,
  expires: Number.POSITIVE_INFINITY,
  subcredential: new Uint8Array(32),
  increment,
  introductionPoints: Array.from({ length: count }, (_, index) => ({
    authKey: new Uint8Array(32).fill(index).with(0, revision),
    encryptionKey,
  })),
});

/** A network whose introduction points all refuse. It notes each introduction, and whether its rendezvous was open. */
function rig(serve, beforeIntroducer = async () => {}) {
  const introductions = [];
  const rendezvousCircuits = [];
  const circuit = async ({ purpose, to }) => {
    const ended = deferred();
    const made = {
      serve,
      isOpen: true,
      awaited: deferred(),
      expect() {
        made.awaited.resolve();
        return ended.promise;
      },
      close() {
        made.isOpen = false;
        ended.reject(new TorError("circuit-destroyed", "A relay closed it."));
      },
      async request(command) {
        if (command === OnionCommand.introduce1) introductions.push([to.authKey[0], rendezvousCircuits.at(-1).isOpen]);
        return NOT_HERE;
      },
    };
    if (purpose === "rendezvous") rendezvousCircuits.push(made);
    if (purpose === "introduction") await beforeIntroducer(rendezvousCircuits);
    return { circuit: made, last: { specifiers: [], ntorKey: encryptionKey } };
  };
  const view = {
    parameter: (_, fallback) => fallback,
    periods: { fetch: { number: 1, length: 1440 } },
    directories: () => [{}, {}, {}],
  };
  const network = { clock: () => HOUR, view: async () => view, circuit };
  const cache = new DescriptorCache(network.clock);
  const target = { address, publicKey, network, clientKey() {} };
  const join = () => joinService(target, cache, new AbortController().signal).catch((error) => error);
  return { cache, introductions, join };
}

test("a service with many points is looked up again once three of those that are held have failed", async () => {
  const { cache, introductions, join } = rig(() => descriptorOf(2, 20));
  cache.offer(descriptorOf(1, 20), 1);
  await join();
  expect(introductions.map(([revision]) => revision)).toEqual([1, 1, 1, 2, 2, 2, 2, 2]);
});

test("a descriptor with a sendme_inc that is not allowed is not kept, and the next directory is asked", async () => {
  const served = [descriptorOf(1, 1, 200)];
  const { introductions, join } = rig(() => served.pop() ?? descriptorOf(2, 1, 31));
  expect(await join()).toMatchObject({ code: "onion-offline" });
  expect(introductions).toEqual([[2, true]]);
});

test("a rendezvous point that has gone is not named to the service, and costs no introduction point", async () => {
  const { introductions, join } = rig(
    () => descriptorOf(1, 1),
    async ([first]) => {
      await first.awaited.promise;
      first.close();
    },
  );
  await join();
  expect(introductions).toEqual([[1, true]]);
});

test.each([
  ["one directory's old copy does not make a key count as wrong", 1, "onion-offline", 0],
  ["two directories that say that a key is wrong end the search", 3, "onion-key-wrong", 1],
])("%s", async (_, refusals, code, unasked) => {
  const errors = Array.from({ length: refusals }, () => new TorError("onion-key-wrong", "Not listed."));
  const { join } = rig(() => (errors.length > 0 ? Promise.reject(errors.pop()) : descriptorOf(2, 1)));
  expect([(await join()).code, errors.length]).toEqual([code, unasked]);
});
