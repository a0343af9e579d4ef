import { afterAll, expect, inject, test } from "vitest";
import { serveDemo } from "../apps/demo/server/demo-server.ts";
import { setStage } from "./src/stage.ts";

const PATIENT = { timeout: 90_000, interval: 50 };
const MARKUP = `<img src=/leak onerror="document.title='ran'">`;

const stage = await setStage(inject("network"));
const demo = await serveDemo({ config: stage.options, close: stage.close }, 0);
afterAll(() => demo.close());

const LONG = { timeout: 180_000 };

test.concurrent(
  "a handler in Chromium has the headers that Chromium hides, and outlasts a new identity",
  LONG,
  async () => {
    const page = await stage.openClient();
    const seen = await page.evaluate(`(async () => {
    const errors = [];
    const handler = async (request, { setCookie }) => {
      if (request.url.endsWith("/throw")) throw new Error("secret");
      setCookie("b=2");
      const form = await request.clone().formData();
      for (const name of ["cookie", "origin"]) form.set(name, request.clone().headers.get(name));
      form.set("url", request.url);
      return new Response(form);
    };
    const { address } = await tor.serve(handler, { onError: (error) => errors.push(error.message) });
    await tor.newIdentity();
    const headers = { Cookie: "a=1", Origin: "http://other.test" };
    const body = new URLSearchParams({ field: "value" });
    const answer = await tor.fetch("http://sub." + address + "/form", { method: "POST", headers, body });
    const failed = await tor.fetch("http://sub." + address + "/throw");
    return {
      address,
      headers: Object.fromEntries(answer.headers),
      form: Object.fromEntries(await answer.formData()),
      failed: [failed.status, await failed.text(), errors],
    };
  })()`);
    expect(seen.form).toEqual({
      field: "value",
      cookie: "a=1",
      origin: "http://other.test",
      url: `http://${seen.address}/form`,
    });
    expect(seen.headers).toEqual({
      "content-type": expect.stringMatching(/boundary=-+[\da-f]{32}$/),
      "set-cookie": "b=2",
      "transfer-encoding": "chunked",
    });
    expect(seen.failed).toEqual([500, "", ["secret"]]);
    await page.close();
  },
);

test.concurrent("listen takes raw streams by port, and its key can be exported and deleted", LONG, async () => {
  const page = await stage.openClient();
  const seen = await page.evaluate(`(async () => {
    const ended = Promise.withResolvers();
    const greet = async ({ readable, writable, port }) => {
      await writable.getWriter().write(Uint8Array.of(port));
      ended.resolve(readable.getReader().read().catch(() => {}));
    };
    const refused = async (options) => (await failure(tor.listen(greet, { ports: [7], ...options }))).code;
    const bad = [await refused({ clients: [] }), await refused({ clients: ["abc"] }), await refused({ key: new Uint8Array(96) })];
    const service = await tor.listen(greet, { name: "raw", ports: [7, 9] });
    const { readable } = await tor.connect({ host: service.address, port: 9 });
    const { value } = await readable.getReader().read();
    const key = await service.exportKey();
    await service.close();
    await ended.promise;
    const other = key.with(40, key[40] ^ 1);
    const conflict = await refused({ name: "raw", key: other });
    await tor.deleteServiceKey("raw");
    const again = await tor.listen(greet, { name: "raw", ports: [7], key: other });
    const starting = refused({});
    await tor.close();
    return { bad, greeting: [...value], header: new TextDecoder().decode(key.subarray(0, 29)), conflict, isNew: again.address !== service.address, closed: await starting };
  })()`);
  expect(seen).toEqual({
    bad: ["bad-argument", "bad-argument", "bad-argument"],
    greeting: [9],
    header: "== ed25519v1-secret: type0 ==",
    conflict: "onion-key-conflict",
    isNew: true,
    closed: "client-closed",
  });
  await page.close();
});

test.concurrent("the demo hosts a page, fetches it through Tor, and draws the way there", LONG, async ({ expect }) => {
  const page = await stage.chromium.browser.newPage();
  const complaints = [];
  page.on("pageerror", (error) => complaints.push(error.message));
  const press = (name) => page.getByRole("button", { name, exact: true }).click();
  const shows = (selector, text) => expect.poll(() => page.locator(selector).innerText(), PATIENT).toMatch(text);
  await page.goto(demo.url);
  await page.locator(".hop").first().waitFor();

  await page.getByRole("textbox", { name: "Text of the page" }).fill(MARKUP);
  await press("Start hosting");
  await shows("#host", /http:\/\/[a-z2-7]{56}\.onion\/.*0 requests/s);
  const url = await page.locator("#host-address").innerText();
  await press("Visit it through Tor");
  await shows("#fetch", MARKUP);
  await shows("#host-count", "1 request");
  expect(await page.locator(".hop:not(.absent) strong").allTextContents()).toEqual([
    "This tab",
    "Bridge",
    "Guard",
    "Vanguard",
    "Rendezvous point",
    "The service's relays",
    "Onion service",
  ]);

  // An entity is the only markup that a URL leaves as it is.
  await page.getByRole("textbox", { name: "Address" }).fill(`${url}?&lt;b&gt;`);
  await page.keyboard.press("Enter");
  await shows("#host-latest", "GET /?&lt;b&gt;");
  await shows("#host-count", "2 requests");

  await press("Stop hosting");
  expect(await page.locator("#hosted").isVisible()).toBe(false);
  expect([await page.title(), complaints]).toEqual(["Tearless: Tor in a web page", []]);
});
