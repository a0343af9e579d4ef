import { Client } from "@tearless/client";
import { expect, onTestFinished, test, vi } from "vitest";
import { torrc } from "../../../directory/src/testing/directories.ts";
import { memorySite, ok } from "../../../http/src/testing/memory-site.ts";
import { memoryFileStore } from "../files/index.ts";
import { PeerClient } from "./index.ts";

/** Fetches from a host that redirects to another. Both networks are one site in memory. */
function redirected(from, to) {
  const redirect = `HTTP/1.1 302 Found\r\nLocation: http://${to}/end\r\nContent-Length: 0\r\n\r\n`;
  const site = memorySite((request) => (request.includes("/end") ? ok() : redirect));
  const spy = vi.spyOn(Client.prototype, "fetch").mockImplementation((request) => site.fetcher.fetch(request));
  const client = new PeerClient(
    { network: torrc },
    { clock: Date.now, bridges: [], files: memoryFileStore() },
    vi.fn(),
  );
  onTestFinished(() => client.close().finally(() => spy.mockRestore()));
  const request = { url: `http://${from}/`, method: "GET", headers: [], redirect: "follow", integrity: "" };
  return { fetching: client.fetch(request), connect: site.connect };
}

test.each([
  ["site.test", "a.peer.onion"],
  ["site.test", "www.A.PEER.onion.:81"],
  ["a.onion", "a.peer.onion"],
])("%s cannot redirect its visitor off Tor, to %s", async (from, to) => {
  const { fetching, connect } = redirected(from, to);
  await expect(fetching).rejects.toMatchObject({ code: "http-redirect" });
  expect(connect).toHaveBeenCalledOnce();
});

test.each([
  ["a.peer.onion", "b.peer.onion"],
  ["a.peer.onion", "site.test"],
  ["site.test", "a.onion"],
])("%s may redirect to %s", async (from, to) => {
  expect((await redirected(from, to).fetching).url).toBe(`http://${to}/end`);
});
