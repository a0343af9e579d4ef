import { formatIp, readToEnd, StreamReader } from "@tearless/base";
import fc from "fast-check";
import { expect, test } from "vitest";
import { mutator, outcomeOf, runs, splitter, streamOf } from "../../../base/src/testing/properties.ts";
import { Command, readHandshake } from "./handshake.ts";

/** The longest field is 512 bytes, and the page for an HTTP client is about as long. */
const LIMIT = 1024;

const bytesOf = (text) => [...Buffer.from(text, "latin1")];
const counted = (text) => [text.length, ...bytesOf(text)];
const text = (min) => fc.uint8Array({ min, maxLength: 255 }).map((bytes) => String.fromCharCode(...bytes));
const address = (length) => fc.uint8Array({ min: 1, minLength: length, maxLength: length });
const command = fc.constantFrom(Command.connect, Command.resolve);
const port = fc.integer({ min: 1, max: 65_535 });

/** Each is a handshake's bytes, and the request that they stand for. */
const socks4 = fc.tuple(command, port, text(1), fc.oneof(fc.domain(), address(4))).map(([command, port, user, to]) => {
  const isName = typeof to === "string";
  const rest = isName ? [0, 0, 0, 1, ...bytesOf(`${user}\0${to}\0`)] : [...to, ...bytesOf(`${user}\0`)];
  const request = { version: 4, command, port, host: isName ? to : formatIp(to), credentials: [user, ""] };
  return [[4, command, port >> 8, port & 255, ...rest], request];
});
const socks5 = fc
  .tuple(command, port, fc.option(fc.tuple(text(0), text(0))), fc.oneof(fc.domain(), address(4), address(16)))
  .map(([command, port, login, to]) => {
    const isName = typeof to === "string";
    const greeting = login ? [5, 2, 0, 2, 1, ...login.flatMap(counted)] : [5, 1, 0];
    const target = isName ? [3, ...counted(to)] : [to.length === 4 ? 1 : 4, ...to];
    const request = { version: 5, command, port, host: isName ? to : formatIp(to), credentials: login ?? ["", ""] };
    return [[...greeting, 5, command, 0, ...target, port >> 8, port & 255], request];
  });

async function handshake(chunks) {
  const [reader, sent] = [new StreamReader(streamOf(chunks)), []];
  const outcome = await outcomeOf(LIMIT, () => readHandshake(reader, async (bytes) => void sent.push(...bytes)));
  return { ...outcome, sent, rest: [...(await readToEnd(reader, 1e6, "It"))] };
}

test.each([
  ["SOCKS4 and 4a", socks4],
  ["SOCKS5", socks5],
])("%s: a request is read as it was written, and what follows is kept, however it is split", async (_, handshakes) => {
  const property = fc.asyncProperty(
    handshakes,
    fc.array(fc.nat(255)),
    splitter,
    async ([bytes, request], rest, split) => {
      expect(await handshake(split(Uint8Array.from([...bytes, ...rest])))).toMatchObject({ value: request, rest });
    },
  );
  await fc.assert(property);
});

test("a damaged handshake is a refusal, a well-formed request or an early end, the same for any split", async () => {
  const seen = new Set();
  const property = fc.asyncProperty(fc.oneof(socks4, socks5), mutator, splitter, async ([good], mutate, split) => {
    const bytes = mutate(Uint8Array.from(good));
    const whole = await handshake(bytes.length > 0 ? [bytes] : []);
    expect(await handshake(split(bytes))).toEqual(whole);
    const kind = whole.code ?? (whole.value.refusal ? "refusal" : "request");
    if (kind === "request") expect(whole.value.host).toMatch(/^([\w.:-]{1,255}|\[[\da-f:.]+\])$/i);
    seen.add(kind);
  });
  await fc.assert(property, runs(500));
  expect(seen).toEqual(new Set(["request", "refusal", "connection-closed"]));
});
