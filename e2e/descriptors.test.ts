/** Descriptors that the toolkit makes, judged by stem and by a C tor authority that is alone on its own network. */

import { execFileSync } from "node:child_process";
import { randomBytes } from "node:crypto";
import { readFileSync } from "node:fs";
import { createServer } from "node:net";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { concat, MINUTE } from "@tearless/base";
import {
  bytesOf,
  createDescriptors,
  createMicrodescriptor,
  digestsOf,
  exitPolicyOf,
  parseDocument,
  parseDocuments,
} from "@tearless/netdoc-toolkit";
import { afterAll, expect, inject, onTestFinished, test } from "vitest";
import { sharedData } from "../packages/netdoc/src/testing/shared-data.ts";
import { STATISTIC_LINES } from "../packages/netdoc-toolkit/src/descriptors/testing/statistics.ts";
import { freePort, listen, relayLines, startTor, temporaryDirectory } from "./src/network/index.ts";
import { makeAuthorityIdentity, makeRelayIdentity } from "./src/network/keys.ts";
import { poll } from "./src/network/poll.ts";
import { authorityLines, networkTorrc } from "./src/network/torrc.ts";
import { Comparison } from "./src/stem/compare.ts";
import { PYTHON, readWithStem, type StemObject } from "./src/stem/read.ts";
import { VIEWS } from "./src/stem/views.ts";

// An authority tries to reach each relay that it hears of.
const orPort = createServer((socket) => socket.destroy());
afterAll(() => void orPort.close());

const { server, extraInfo } = await createDescriptors({
  nickname: "made",
  address: "127.0.0.1",
  orPort: await listen(orPort),
  contact: "Zoë <nobody@site.test>",
  family: ["AB".repeat(20)],
  exitPolicy: ["reject 192.0.2.0/24:*", "accept *:80-443"],
  ipv6Policy: "accept 443",
  lines: ["eventdns 1", "read-history 2024-01-10 13:00:00 (900 s) 1,2", "overload-general 1 2024-01-10 13:00:00"],
  extraInfoLines: [...STATISTIC_LINES, "transport obfs4 127.0.0.1:1 cert=a,iat-mode=0", "transport-info version=1"],
  keys: { familyKeys: [randomBytes(32), randomBytes(32)] },
});
const microdescriptor = createMicrodescriptor(server);
const altered = Buffer.from(bytesOf(server)).toString().replace("80-443", "80-444");

test.concurrent.for([server, extraInfo, microdescriptor])(
  "stem validates our $type, and reads the same",
  async (ours) => {
    const { documents, refusal } = await readWithStem(bytesOf(ours));
    expect(refusal).toBeNull();
    const theirs = documents[0] as StemObject;
    const comparison = new Comparison();
    comparison.objects({ ...ours, digests: await digestsOf(ours) } as never, theirs, VIEWS[theirs.$class] ?? {});
    expect(comparison.failures).toEqual([]);
  },
);

test.concurrent("stem's validation does look at the signature", async () => {
  expect((await readWithStem(Buffer.from(altered))).refusal).toMatch(/digest|signature/i);
});

test.for([
  ["server-descriptor", "2020-02-29/server-descriptors"],
  ["extra-info", "testnet-0.4.9/cached-extrainfo.new"],
] as const)("stem agrees on the SHA-256 of each %s, and on what a policy allows", async ([type, path], context) => {
  const documents = parseDocuments(sharedData(context, path), { type });
  const hosts = type === "extra-info" ? [] : ["198.51.100.7", "10.1.2.3"];
  const targets = hosts.flatMap((host) => [22, 25, 80, 443, 6881].map((port) => [host, port] as const));
  const script = fileURLToPath(new URL("src/stem/derive.py", import.meta.url));
  const output = execFileSync(PYTHON, ["-W", "ignore", script, type, ...targets.map((each) => each.join(":"))], {
    input: concat(...documents.map(bytesOf)),
  });
  const ours = documents.map(async (document) => {
    const policy = exitPolicyOf(document.type === "extra-info" ? {} : document);
    return { sha256: (await digestsOf(document)).sha256, allows: targets.map((each) => policy.allows(...each)) };
  });
  expect(await Promise.all(ours)).toEqual(JSON.parse(output.toString()));
});

test("a C tor authority takes them, refuses an altered one, and makes the same microdescriptor", async () => {
  const { path, remove } = await temporaryDirectory("authority");
  const directory = join(path, "tor");
  const authority = {
    nickname: "alone",
    fingerprint: await makeRelayIdentity(directory),
    v3Identity: await makeAuthorityIdentity(directory),
    orPort: await freePort(),
    dirPort: await freePort(),
  };
  const lines = [
    ...relayLines({ resolvConfPath: inject("network").resolvConfPath }, authority.nickname, authority.orPort),
    ...authorityLines(authority.dirPort, [authority.nickname]),
  ];
  const tor = await startTor({ torrc: networkTorrc([authority]) }, lines, directory);
  onTestFinished(() => tor.stop().then(remove));
  const base = `http://127.0.0.1:${authority.dirPort}/tor/`;
  const post = async (body: string | Uint8Array<ArrayBuffer>) => (await fetch(base, { method: "POST", body })).status;
  const signal = AbortSignal.timeout(1.5 * MINUTE);
  const get = (name: string) => poll(signal, async () => parseDocument(await (await fetch(base + name)).bytes()));

  // It answers 200 to an upload with no valid descriptor too.
  await post(altered);
  expect((await fetch(`${base}server/fp/${server.fingerprint}`)).status).toBe(404);
  expect(readFileSync(tor.logPath, "utf8")).toContain("Incorrect ed25519 signature");
  expect(await post(concat(bytesOf(server), bytesOf(extraInfo)))).toBe(200);
  expect(await get(`server/fp/${server.fingerprint}`)).toEqual(server);
  expect(await get(`extra/fp/${server.fingerprint}`)).toEqual(extraInfo);
  // It makes microdescriptors when it votes, and serves each by its digest.
  expect(await get(`micro/d/${(await digestsOf(microdescriptor)).sha256}`)).toEqual(microdescriptor);
});
