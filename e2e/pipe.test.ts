/** `tearless pipe` on the C tor network, to an exit and as an onion service. */

import { createHash } from "node:crypto";
import { once } from "node:events";
import { writeFile } from "node:fs/promises";
import { createServer } from "node:net";
import { join } from "node:path";
import { deferred } from "@tearless/base";
import { afterAll, beforeAll, describe, expect, inject, test } from "vitest";
import { startClientProcess } from "./src/client-process.ts";
import { curlThrough, listen, siteBytes, siteSha256, startTorClient, temporaryDirectory } from "./src/network/index.ts";

const network = inject("network");
const SIZE = 10_000_000;
const sha256 = (bytes) => createHash("sha256").update(bytes).digest("hex");
const endless = "GET /bytes/1000000000000 HTTP/1.0\r\n\r\n";
const [processes, servers] = [[], []];
let directory;

beforeAll(async () => {
  directory = await temporaryDirectory("pipe");
});

afterAll(async () => {
  await Promise.all(processes.map((each) => each.stop("SIGKILL")));
  for (const server of servers) server.close();
  await directory.remove();
});

/** All share one data directory, as several ssh sessions do. */
function pipe(...words) {
  processes.push(startClientProcess(network, directory.path, ["pipe", ...words]));
  return processes.at(-1);
}

function serve(handler) {
  servers.push(createServer((socket) => handler(socket.on("error", () => {}))));
  return listen(servers.at(-1));
}

describe.concurrent("pipe", () => {
  test("carries 10 MB each way through an exit, and waits for the answer after the end of stdin", async () => {
    const port = await serve((socket) => {
      const hash = createHash("sha256");
      socket.write(siteBytes(SIZE));
      socket.on("data", (chunk) => {
        hash.update(chunk);
        if (socket.bytesRead === SIZE) socket.end(hash.digest("hex"));
      });
    });
    const input = Buffer.from(siteBytes(SIZE)).reverse();
    const { child, ended } = pipe("site.test", port);
    child.stdin.end(input);
    const { code, stdout, stderr } = await ended;
    expect([code, stderr]).toEqual([0, ""]);
    expect(sha256(stdout.subarray(0, SIZE))).toBe(siteSha256(SIZE));
    expect(String(stdout.subarray(SIZE))).toBe(sha256(input));
  });

  test("exits when the far side closes, though stdin is open", async () => {
    const { code, stdout } = await pipe("site.test", await serve((socket) => socket.end("bye"))).ended;
    expect([code, String(stdout)]).toEqual([0, "bye"]);
  });

  test("with --quit-after, ends the stream once stdin is sent", async () => {
    const received = deferred();
    const port = await serve((socket) => received.resolve(socket.toArray()));
    const { child, ended } = pipe("-q", "0", "site.test", port);
    child.stdin.end("all of it");
    expect(await ended).toMatchObject({ code: 0, stderr: "" });
    expect((await received.promise).join("")).toBe("all of it");
  });

  test("ends without a word when stdout is closed", async () => {
    const { child, ended } = pipe("site.test", network.site.httpPort);
    child.stdin.write(endless);
    child.stdout.once("data", () => child.stdout.destroy());
    expect(await ended).toMatchObject({ code: 141, stderr: "" });
  });

  test("ends without a word on SIGHUP, also if nobody reads stdout", async () => {
    const stalled = deferred();
    const port = await serve((socket) => socket.write(Buffer.alloc(1_000_000), stalled.resolve));
    const { child, ended } = pipe("site.test", port);
    await once(child.stdout, "data");
    child.stdout.pause();
    await stalled.promise;
    child.kill("SIGHUP");
    await once(child, "exit");
    child.stdout.resume();
    expect(await ended).toMatchObject({ code: 129, stderr: "" });
  });

  test.for([
    [["nowhere.test", 80], 4, "no such host"],
    [["site.test", 65536], 2, "1 to 65535"],
    [["--name", "shell", "site.test", 22], 2, "need --listen"],
    [["--listen", "a.onion", 22], 2, "local server"],
  ])("fails for %j", async ([words, code, text]) => {
    const stderr = expect.stringContaining(text);
    expect(await pipe(...words).ended).toEqual({ code, stdout: Buffer.alloc(0), stderr });
  });

  test("--listen carries 10 MB each way for C tor, fails a visitor by dying, and keeps its address", async (context) => {
    const publish = () => pipe("--listen", "--name", "site", "--onion-port", 80, "127.0.0.1", network.site.httpPort);
    const service = publish();
    const upload = join(directory.path, "upload");
    const [address, tor] = await Promise.all([
      service.firstLine(),
      startTorClient(network),
      writeFile(upload, siteBytes(SIZE)),
    ]);
    context.onTestFinished(tor.stop);
    const [body, receipt] = await Promise.all([
      curlThrough(tor, ["--max-time", "200", `http://${address}/bytes/${SIZE}`]),
      curlThrough(tor, ["--max-time", "200", "--data-binary", `@${upload}`, `http://${address}/sha256`]),
    ]);
    expect(sha256(body)).toBe(siteSha256(SIZE));
    expect(JSON.parse(receipt)).toEqual({ length: SIZE, sha256: siteSha256(SIZE) });

    const visitor = pipe(address, 80);
    visitor.child.stdin.end(endless);
    await visitor.firstLine();
    await service.stop("SIGKILL");
    expect(await visitor.ended).toMatchObject({ code: 6, stderr: expect.stringContaining("broke before its end") });

    const again = publish();
    expect(await again.firstLine()).toBe(address);
    expect((await again.stop()).code).toBe(0);
  }, 300_000);
});
