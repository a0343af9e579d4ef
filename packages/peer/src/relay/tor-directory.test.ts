import { concatAll, HOUR, TorError } from "@tearless/base";
import { encodeBundle } from "@tearless/directory";
import { afterEach, expect, onTestFinished, test, vi } from "vitest";
import { EXIT, makeBundle, makeRelay, network } from "../../../directory/src/testing/directories.ts";
import { torDirectoryRoutes } from "./tor-directory.ts";

const CONSENSUS = "/tor/status-vote/current/consensus-microdesc";
const bundle = makeBundle([1, 2, 3, 4].map((index) => makeRelay(index, EXIT)));
afterEach(() => void vi.useRealTimers());

function open(bytes = encodeBundle(bundle)) {
  const stopping = new AbortController();
  onTestFinished(() => stopping.abort());
  const fetchBundle = vi.fn(async () => bytes.slice());
  const dial = () => Promise.reject(new TorError("relay-unreachable", "There are no relays."));
  const platform = { clock: Date.now, bridges: [{ fetchBundle, dial }] };
  const routes = torDirectoryRoutes({ network, platform, own: () => undefined, signal: stopping.signal });
  function get(path: string) {
    const route = routes.find((each) => each.path.test(path));
    return route.answer({ path, headers: new Map() }, ...route.path.exec(path).slice(1));
  }
  return { get, fetchBundle, stopping };
}

test("loads the directory for the first who asks, and lets it go three hours after the last", async () => {
  vi.useFakeTimers({ toFake: ["setTimeout", "clearTimeout"] });
  const { get, fetchBundle, stopping } = open();
  await get("/tor/server/authority");
  expect(vi.getTimerCount()).toBe(0);
  const [consensus, keys] = await Promise.all([get(CONSENSUS), get("/tor/keys/all")]);
  expect(consensus.body.bytes).toEqual(bundle.consensus);
  expect(concatAll(keys.body.documents)).toHaveLength(bundle.certificates.length);
  expect(fetchBundle).toHaveBeenCalledOnce();

  await vi.advanceTimersByTimeAsync(3 * HOUR);
  expect(vi.getTimerCount()).toBe(0);
  expect((await get(CONSENSUS)).status).toBe(200);
  expect(fetchBundle).toHaveBeenCalledTimes(2);
  stopping.abort();
  expect((await get(CONSENSUS)).status).toBe(404);
});

test("serves no consensus that the authorities did not sign", async () => {
  const text = new TextDecoder().decode(bundle.consensus).replace("Exit Fast", "Fast");
  const { get } = open(encodeBundle({ ...bundle, consensus: new TextEncoder().encode(text) }));
  expect((await get(CONSENSUS)).status).toBe(404);
});
