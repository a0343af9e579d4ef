import { TorError } from "@tearless/base";
import { describe, expect, test } from "vitest";
import { CHUNK_LINE_LIMIT } from "./read-body.ts";
import { HEADER_LIMIT, INTERIM_LIMIT } from "./read-head.ts";
import { CONTINUE, HI, INVALID, only, READABLE } from "./testing/responses.ts";
import { CHUNKED, connected, GET, OK, outcomeOf } from "./testing/scripted.ts";

describe("what servers send", () => {
  test.each(READABLE)("reads %s", async (_, wire, expected) => {
    const outcome = await outcomeOf([wire]);
    expect(outcome.error).toBeUndefined();
    expect(outcome).toMatchObject(expected);
  });

  test.each(INVALID)("refuses %s", async (_, wire) => {
    expect((await outcomeOf([wire])).error.code).toBe("http-protocol");
  });

  test("reads no body in answer to HEAD", async () => {
    const outcome = await outcomeOf([`${OK}Content-Length: 9\r\n\r\n`], { ...GET, method: "HEAD" });
    expect(outcome).toEqual({ status: 200, statusText: "OK", ...only("Content-Length", "9"), text: "" });
  });

  test("joins the small chunks that have arrived into one read", async () => {
    const { connection, say } = connected();
    await say(CHUNKED + "1\r\nx\r\n".repeat(5000));
    expect(await (await connection.send(GET)).body.read()).toHaveLength(5000);
    connection.close();
  });
});

describe("a transport that ends", () => {
  const broken = new TorError("tls-truncated", "No close_notify.");

  test.each([OK + HI, `${CONTINUE + CHUNKED}2;x\r\nhi\r\n0\r\nT: u\r\n\r\n`])(
    "truncates %j at every byte but the last",
    async (wire) => {
      for (let length = 1; length < wire.length; length++) {
        expect((await outcomeOf([wire.slice(0, length)])).error.code).toBe("http-truncated");
        const { error } = await outcomeOf([wire.slice(0, length), broken]);
        expect([error.code, error.cause]).toEqual(["http-truncated", broken]);
      }
      const { text, error } = await outcomeOf([wire, broken]);
      expect([text, error]).toEqual(["hi", undefined]);
    },
  );

  test("must end cleanly if that is what ends the body", async () => {
    const outcome = await outcomeOf([`${OK}\r\nhi`, broken]);
    expect(outcome).toMatchObject({ text: "hi", error: { code: "http-truncated", cause: broken } });
  });

  test("keeps its own error before the first byte", async () => {
    expect((await outcomeOf([broken])).error).toBe(broken);
    expect((await outcomeOf([])).error.code).toBe("connection-closed");
  });
});

describe("limits", () => {
  const padded = (start, end, size) => start + end.padStart(size - start.length);

  test.each([
    ["a head", (extra) => padded(`${OK}A: b`, "c\r\n\r\n", HEADER_LIMIT + extra), "http-headers-too-large"],
    [
      "trailers",
      (extra) => `${CHUNKED}0\r\n${padded("A:", "\r\n\r\n", HEADER_LIMIT + extra)}`,
      "http-headers-too-large",
    ],
    ["a size line", (extra) => `${CHUNKED + padded("0;", "\r\n", CHUNK_LINE_LIMIT + extra)}\r\n`, "http-protocol"],
    ["interim responses", (extra) => CONTINUE.repeat(INTERIM_LIMIT + extra) + OK + HI, "http-protocol"],
  ])("takes %s up to the limit and no further", async (_, wire, code) => {
    expect((await outcomeOf([wire(0)])).error).toBeUndefined();
    expect((await outcomeOf([wire(1)])).error.code).toBe(code);
  });

  test.each([
    ["one endless line", `${OK}A: ${"b".repeat(HEADER_LIMIT)}`, "http-headers-too-large"],
    ["endless empty lines", "\r\n".repeat(HEADER_LIMIT), "http-headers-too-large"],
    ["another protocol's greeting", "SSH-", "http-protocol"],
  ])("refuses %s without waiting for more", async (_, wire, code) => {
    const { connection, say, stream } = connected();
    say(wire);
    await expect(connection.send(GET)).rejects.toMatchObject({ code });
    expect(stream.close).toHaveBeenCalledOnce();
  });
});
