import { expect, test } from "vitest";
import { AddressError, parseAddress } from "./typed-input.ts";

test.each([
  ["example.com", "https://example.com/"],
  ["  Example.COM/Path?Q=A \n", "https://example.com/Path?Q=A"],
  ["HTTP://EXAMPLE.com", "http://example.com/"],
  ["Https : // example. com /a b", "https://example.com/a%20b"],
  ["\u200bexample.com\u00a0", "https://example.com/"],
  ["https:/example.com", "https://example.com/"],
  ["//example.com", "https://example.com/"],
  ["Site.Test:8443/x", "https://site.test:8443/x"],
  ["host:8443", "https://host:8443/"],
  ["example.com:80", "http://example.com/"],
  ["192.0.2.1:8443", "https://192.0.2.1:8443/"],
  ["[2001:db8::1]:8443", "https://[2001:db8::1]:8443/"],
  ["abc.onion", "http://abc.onion/"],
  ["abc.onion:443", "https://abc.onion/"],
  ["bücher.example", "https://xn--bcher-kva.example/"],
  ["example.com/?next=http://other.example/@a", "https://example.com/?next=http://other.example/@a"],
])("%j means %s", (typed, href) => {
  expect(parseAddress(typed).href).toBe(href);
});

test.each([
  " ",
  "two words",
  "https://",
  "example.com:99999",
  "javascript:alert(1)",
  "data:text/html,x",
  "file:///etc/passwd",
  "https://user:secret@example.com",
])("%j is refused", (typed) => {
  expect(() => parseAddress(typed)).toThrow(AddressError);
});
