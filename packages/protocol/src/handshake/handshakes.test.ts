// The known answers were made with C tor, and are published in Arti's tor-proto crate.
import { concat } from "@tearless/base";
import { fromHex, importX25519, toHex } from "@tearless/crypto";
import { describe, expect, test } from "vitest";
import { tor1 } from "../relay-cell/tor1.ts";
import { fastHandshake, fastKeys } from "./create-fast.ts";
import { ntorHandshake } from "./ntor.ts";

describe("ntor", () => {
  const target = {
    fingerprint: "69546f6c64596f7541626f75745374616972732e",
    ntorKey: fromHex("ccbc8541904d18af08753eae967874749e6149f873de937f57f8fd903a21c471"),
  };
  const reply = fromHex(
    "390480a14362761d6aec1fea840f6e9e928fb2adb7b25c670be1045e35133a371cbdf68b89923e1f85e8e18ee6e805ea333fe4849c790ffd2670bd80fec95cc8",
  );
  const start = async () =>
    ntorHandshake(
      target,
      undefined,
      await importX25519(fromHex("706f6461792069207075742e2e2e2e2e2e2e2e4a454c4c59206f6e2074686973")),
    );

  test("matches the known answer", async () => {
    const handshake = await start();
    expect(toHex(handshake.message.subarray(52))).toBe(
      "e65dfdbef8b2635837fe2cebc086a8096eae3213e6830dc407516083d412b078",
    );
    const keys = fromHex(
      "0c62dee7f48893370d0ef896758d35729867beef1a5121df80e00f79ed349af39b51cae125719182f19d932a667dae1afbf2e336e6910e7822223e763afad0a13342157969dc6b79",
    );
    const [ours, known] = [new Uint8Array(509), new Uint8Array(509)];
    (await handshake.complete(reply)).cipher.seal(ours, 3);
    tor1.create(keys, "client").seal(known, 3);
    expect(ours).toEqual(known);
  });

  test.each([
    ["a wrong proof", reply.with(40, 0)],
    ["another key", reply.with(0, 0)],
    ["the point at infinity", concat(new Uint8Array(32), reply.subarray(32))],
    ["no proof", reply.subarray(0, 32)],
  ])("refuses a reply with %s", async (_, bad) => {
    await expect((await start()).complete(bad)).rejects.toMatchObject({ code: "circuit-handshake" });
  });
});

test("CREATE_FAST matches the known answer, and refuses a wrong proof", async () => {
  const { proof, keyMaterial } = await fastKeys(
    fromHex("080E247DF7C252FCD2DC10F459703480C223E3A6"),
    fromHex("BA95C0D092335428BF80093BBED0B7A26C49E1E8"),
  );
  expect(proof).toEqual(fromHex("696FBF9C8D6BE26504219C000D26AFE370FCEF04"));
  expect(keyMaterial.subarray(0, 20)).toEqual(fromHex("AFA89B4FC8CF882335A582C52478B5FCB1E08DAF"));
  await expect(fastHandshake().complete(new Uint8Array(509))).rejects.toMatchObject({ code: "circuit-handshake" });
});
