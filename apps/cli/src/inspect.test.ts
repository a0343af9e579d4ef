import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { bytesOf, createConsensus } from "@tearless/netdoc-toolkit";
import { afterAll, describe, expect, test } from "vitest";
import { OnionIdentity } from "../../../packages/netdoc/src/onion/identity.ts";
import { formatClientKey } from "../../../packages/netdoc/src/onion/key-files.ts";
import { makeAuthority } from "../../../packages/netdoc/src/testing/made-up-directory.ts";

const pathOf = (relative) => fileURLToPath(new URL(relative, import.meta.url));
const folder = mkdtempSync(join(tmpdir(), "tearless-inspect-"));
afterAll(() => rmSync(folder, { recursive: true }));

function file(name, content) {
  writeFileSync(join(folder, name), content);
  return join(folder, name);
}

const authority = makeAuthority();
const certs = file("certs", authority.certificate);

function start(...args) {
  const child = spawn(process.execPath, ["--import", "tsx", pathOf("cli.ts"), "inspect", ...args]);
  const output = { stdout: "", stderr: "" };
  for (const name of ["stdout", "stderr"]) child[name].on("data", (chunk) => (output[name] += chunk));
  child.stdin.on("error", () => {});
  return { child, done: once(child, "close").then(([code]) => ({ code, ...output })) };
}

function inspect(input, ...args) {
  const { child, done } = start(...args);
  child.stdin.end(input);
  return done;
}

describe.concurrent("tearless inspect", { timeout: 120_000 }, () => {
  test("prints a consensus as one object, and exits with 1 once it is changed", async () => {
    const relay = { nickname: "relay1", fingerprint: "AB".repeat(20), flags: ["Running"], bandwidth: 20 };
    const place = { address: "127.0.0.1", orPort: 1 };
    const made = await createConsensus({
      authority: { nickname: "judge", contact: "nobody", ...place },
      relays: [{ ...relay, ...place, descriptorDigest: "CD".repeat(20) }],
    });
    const consensus = Buffer.from(bytesOf(made.consensus)).toString();
    const certs = file("trusted", bytesOf(made.certificate));
    const line = authority.line.replace(authority.identity, made.certificate.fingerprint);
    const network = file("torrc", `TestingTorNetwork 1\n${line}\n`);
    const flags = ["-", "--json", "--certs", certs, "--network", network, "--at", "now"];
    const [whole, changed] = await Promise.all([
      inspect(consensus, ...flags),
      inspect(consensus.replace("relay1", "relay2"), ...flags),
    ]);
    expect(whole).toMatchObject({ code: 0, stderr: "" });
    expect(JSON.parse(whole.stdout).relays).toMatchObject([relay]);
    expect(changed).toMatchObject({ code: 1, stderr: expect.stringContaining("signature") });
  });

  test("shows an expired document as not checked, and as bad at a named time", async () => {
    const { certificate } = makeAuthority({ expires: Date.UTC(2020, 0, 1) });
    const [archived, judged] = await Promise.all([
      inspect(certificate, "-"),
      inspect(certificate, "-", "--at", "2020-01-01T02:00+01:00"),
    ]);
    expect(archived).toMatchObject({ code: 0, stdout: expect.stringContaining("[not checked] validity") });
    expect(judged).toMatchObject({
      code: 1,
      stdout: expect.stringMatching(/\[BAD\] validity.*before 2020-01-01 01:00:00/),
    });
  });

  test.each([[[]], [["--json"]]])("escapes what could steer a terminal, with the flags %j", async (flags) => {
    const { code, stdout } = await inspect(`@note \x1b[2J\u009b\u202e\x7f.\n${authority.certificate}`, "-", ...flags);
    expect([code, /^[ -~\n]+$/.test(stdout)]).toEqual([0, true]);
    expect(stdout).toContain("\\u001b[2J\\u009b\\u202e\\u007f");
  });

  test("prints what comes before a malformed document, and names the line", async () => {
    const { code, stdout, stderr } = await inspect(`${authority.certificate}@type other 1.0\n`, "-", "--json");
    expect([code, JSON.parse(stdout).fingerprint]).toEqual([1, authority.identity]);
    expect(stderr).toContain(`line ${authority.certificate.split("\n").length}:`);
  });

  test("prints a document before the input has ended, and stops quietly when its output is closed", async () => {
    const { child, done } = start("-", "--json");
    child.stdin.write(authority.certificate.repeat(2));
    await once(child.stdout, "data");
    await once(child.stdout.destroy(), "close");
    child.stdin.write(authority.certificate.repeat(2));
    expect(await done).toMatchObject({ code: 141, stderr: "" });
  });

  test("decrypts an onion descriptor", async () => {
    const { address } = await OnionIdentity.fromSeed(new Uint8Array(32).fill(1));
    const descriptor = pathOf("../../../packages/netdoc/src/onion/testing/c-tor-descriptor.txt");
    const key = file("key", formatClientKey(new Uint8Array(32).fill(2)));
    const flags = [
      "--json",
      "--onion",
      address,
      "--client-key",
      key,
      "--period-minutes",
      "8",
      "--at",
      "2026-12-20 05:00:00",
    ];
    const { code, stdout } = await inspect("", descriptor, ...flags);
    expect([code, JSON.parse(stdout).introductionPoints.length]).toEqual([0, 3]);
  });

  test("does not let a document of another type pass for an address's descriptor", async () => {
    const { address } = await OnionIdentity.fromSeed(new Uint8Array(32).fill(1));
    const result = await inspect("", certs, "--onion", address);
    expect(result).toMatchObject({ code: 1, stdout: expect.stringContaining("[BAD] address") });
  });

  test.each([
    [[join(folder, "none")], "no such file"],
    [[certs, "--at", "2026-02-30"], "Give a time"],
    [[certs, "--type", "relay"], "server-descriptor"],
  ])("exits with 2 for %j", async (args, message) => {
    expect(await inspect("", ...args)).toMatchObject({ code: 2, stdout: "", stderr: expect.stringContaining(message) });
  });
});
