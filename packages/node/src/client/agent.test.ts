import { Agent } from "node:https";
import { createSecureContext } from "node:tls";
import { expect, test } from "vitest";
import { torAgent } from "./agent.ts";

test.each([
  ["checkServerIdentity", () => () => undefined],
  ["secureContext", () => createSecureContext({ ca: [] })],
])("requests are in one pool of sockets only if they have the same %s", (option, make) => {
  const agent = torAgent(Agent, {}, true, {});
  const poolOf = (value) => agent.getName({ host: "example.com", port: 443, [option]: value });
  const own = make();
  expect(poolOf(own)).toBe(poolOf(own));
  expect(new Set([undefined, own, make()].map(poolOf)).size).toBe(3);
});
