/** Responses that a client must read, with what it makes of each, and those that it must refuse. */

import { CHUNKED, OK } from "./scripted.ts";

export const HI = "Content-Length: 2\r\n\r\nhi";
export const CONTINUE = "HTTP/1.1 100 Continue\r\n\r\n";
export const only = (name, value) => ({ headers: [[name, value]] });

export const READABLE = [
  ["a length", OK + HI, { status: 200, statusText: "OK", text: "hi" }],
  ["bytes beyond the length", `${OK + HI}there`, { text: "hi" }],
  ["interim responses", `${CONTINUE}HTTP/1.1 103\r\nLink: x\r\n\r\n${OK}A: b\r\n\r\n`, only("A", "b")],
  ["bare LF", "HTTP/1.1 200 OK\nTransfer-Encoding: chunked\n\n2\nhi\n0\n\n", { text: "hi" }],
  ["empty lines first", `\r\n\n${OK}${HI}`, { text: "hi" }],
  ["no reason phrase", `HTTP/1.1 404\r\n${HI}`, { status: 404, statusText: "", text: "hi" }],
  ["an odd status line", `http/1.1  999  N\xe9e\x01x \r\n${HI}`, { status: 999, statusText: "N\xe9e x" }],
  ["HTTP/1.0 ended by the close", "HTTP/1.0 200 OK\r\n\r\nhi\r\n", { text: "hi\r\n" }],
  ["folded lines", `${OK}A:\r\n b \r\n \r\n\t c\r\n\r\n`, only("A", "b c")],
  ["Latin-1 values", `${OK}A: \xa0\x80\xff\xa0\r\n\r\n`, only("A", "\xa0\x80\xff\xa0")],
  ["junk lines", `${OK} x: y\r\nA: b\r\njunk\r\n more\r\n: x\r\nb d: x\r\n\r\n`, only("A", "b")],
  ["a space before the colon", `${OK}A :b:c\r\n\r\n`, only("A", "b:c")],
  ["a bare CR as a space", `${OK}A: b\rC: d\r\r\n\r\n`, only("A", "b C: d")],
  ["equal lengths", `${OK}content-length: 2, 02\r\n${HI}!`, { text: "hi" }],
  [
    "extensions and trailers",
    `${CHUNKED}00A ;a="b"\r\n0123456789\r\n1 \r\n\n\r\n0;c\r\nT: u\r\n\r\n`,
    { text: "0123456789\n" },
  ],
  [
    "chunks over a length",
    `${OK}Content-Length: x\r\nTransfer-Encoding: Chunked\r\n\r\n2\r\nhi\r\n0\r\n\r\n`,
    { text: "hi" },
  ],
  ["the identity coding", `${OK}Transfer-Encoding: identity\r\n${HI}!`, { text: "hi" }],
  ["an unknown coding up to the close", `${OK}Transfer-Encoding: x\r\n${HI}!`, { text: "hi!" }],
  ["no body after 204", `HTTP/1.1 204 No Content\r\n${HI}`, { text: "" }],
  ["no body after 304", "HTTP/1.1 304 Not Modified\r\nTransfer-Encoding: chunked\r\n\r\n", { text: "" }],
];

export const INVALID = [
  ["another protocol", "\x15\x03\x03\x00\x02"],
  ...["HTTP/2 200", "HTTP/1.1 20", "HTTP/1.1 2000", "HTTP/1.1 099", "HTTP/1.1 101 Go"].map((line) => [
    line,
    `${line}\r\n\r\n`,
  ]),
  ["NUL in a header", `${OK}A: \0\r\n\r\n`],
  ["differing lengths", `${OK}Content-Length: 3\r\n${HI}`],
  ...["", "-1", "+2", "0x2", "2e0", "2,3", "9007199254740992"].map((length) => [
    `the length "${length}"`,
    `${OK}Content-Length: ${length}\r\n\r\nhi`,
  ]),
  ...["", "-2", "0x2", " 2", "2 2", "2;\rx", "20000000000000"].map((size) => [
    `the chunk size ${JSON.stringify(size)}`,
    `${CHUNKED}${size}\r\nhi\r\n0\r\n\r\n`,
  ]),
  ["an overlong chunk", `${CHUNKED}1\r\nhi\r\n0\r\n\r\n`],
];
