import { once } from "node:events";
import { readFile } from "node:fs/promises";
import { createServer } from "node:http";
import { SAMPLE_JSON, SAMPLE_PAGE, sampleLinks, siteListener } from "@tearless/devnet";
import { afterAll, afterEach, beforeAll, describe, expect, inject, test } from "vitest";
import { startHostileBridge } from "./src/hostile-bridge.ts";
import { HOME_PAGE, listen, siteBytes, siteSha256 } from "./src/network/index.ts";
import { startPageServer, strictPolicy } from "./src/page-server.ts";
import { setStage } from "./src/stage.ts";

const PATIENT = { timeout: 60_000, interval: 20 };
const MARKUP = `<img src=/leak onerror="document.title='ran'"><script>document.title='ran'</script>`;
const SVG = `<svg xmlns="http://www.w3.org/2000/svg" onload="document.title='ran'"><image href="/leak"/></svg>`;
const network = inject("network");

let unfinished = 0;
/** Pages beside those of the test site. */
const PAGES = {
  "/hostile.html": (response) =>
    response
      .writeHead(200, MARKUP.slice(0, 50), {
        "Content-Type": "text/html",
        "X-Hostile": MARKUP,
        Link: "</leak>; rel=preload; as=image",
        Refresh: "0; url=/leak",
        "Content-Disposition": `attachment; filename*=UTF-8''${encodeURIComponent("<img src=leak onerror=x>&amp;\u202e.html")}`,
      })
      .end(MARKUP),
  "/hostile.svg": (response) => response.setHeader("Content-Type", "image/svg+xml").end(SVG),
  "/hostile.png": (response) => response.setHeader("Content-Type", "image/png").end(SVG),
  "/hostile.json": (response) => response.end(JSON.stringify({ [MARKUP]: MARKUP })),
  "/broken.gif": (response) => response.end(`GIF89a${MARKUP}`),
  "/russian": (response) =>
    response.setHeader("Content-Type", "text/plain; charset=windows-1251").end(Buffer.of(0xc4, 0xe0)),
  "/moved": (response) => response.writeHead(302, { Location: "/" }).end(),
  "/long": (response) => response.write("word ".repeat(100_000)),
  "/endless": (response) => response.write("So far"),
  "/short": (response) => response.writeHead(200, { "Content-Length": 99 }).write("So far", () => response.destroy()),
};

const sampleSite = siteListener();
const server = createServer((request, response) => {
  const url = new URL(request.url, "http://site.test");
  unfinished++;
  response.once("close", () => unfinished--);
  return PAGES[url.pathname] ? PAGES[url.pathname](response) : sampleSite(request, response);
});
const site = `http://site.test:${await listen(server)}`;
const stage = await setStage(network);
const hostile = await startHostileBridge(() => stage.bridge.url);
const servers = [stage, hostile];
const complaints = [];

afterEach(() => expect(complaints.splice(0)).toEqual([]));
afterAll(async () => {
  server.closeAllConnections();
  await Promise.all([...servers.map((each) => each.close()), once(server.close(), "close")]);
});

/** The policy is that of `npm start`, unless one is given. */
async function openDemo({ config = {}, policy = undefined, prepare = undefined, ...context } = {}) {
  const options = { ...stage.options, samples: sampleLinks(site), ...config };
  const pages = await startPageServer({
    policy: policy ?? `${strictPolicy(stage.bridge.url, hostile.url)}; img-src 'self' blob:`,
    files: { "/demo/config.json": JSON.stringify(options) },
  });
  servers.push(pages);
  const page = await (await stage.chromium.browser.newContext(context)).newPage();
  page.setDefaultTimeout(PATIENT.timeout);
  page.on("pageerror", (error) => complaints.push(error.message));
  page.on("console", (message) => /Content.Security.Policy/i.test(message.text()) && complaints.push(message.text()));
  if (prepare) await page.addInitScript(prepare);
  await page.goto(`${pages.url}/demo/`);
  await page.locator(".hop, #connection-problem .problem").first().waitFor();
  return Object.assign(page, { pages });
}

const press = (page, name) => page.getByRole("button", { name, exact: true }).click();
const shows = (page, selector, text) => expect.poll(() => page.locator(selector).innerText(), PATIENT).toMatch(text);

async function enter(page, address) {
  await page.getByRole("textbox", { name: "Address" }).fill(address);
  await page.keyboard.press("Enter");
}

async function fetched(page, address) {
  await enter(page, address);
  await page.locator("#stop").waitFor({ state: "hidden" });
}

async function download(page, address) {
  await page.getByRole("textbox", { name: "Address" }).fill(address);
  await press(page, "Download");
}

describe("fetching", () => {
  let page;
  beforeAll(async () => {
    page = await openDemo();
  });
  afterAll(() => page.close());

  test("it connects, and says that a test network gives no anonymity", async () => {
    await shows(page, "#connection", "Connected to the Tor network.");
    expect(await page.getByText("It gives no anonymity").isVisible()).toBe(true);
  });

  test("a carelessly typed address gives the status, timing, headers, body and circuit", async () => {
    await fetched(page, `  SITE.Test:${network.site.httpsPort} `);
    expect(await page.locator("#address").inputValue()).toBe(`${stage.https}/`);
    await shows(page, "#outcome", "200 OK");
    await shows(page, "#timing", new RegExp(`^Answer after [\\d.]+ m?s · ${HOME_PAGE.length} B in [\\d.]+ m?s$`));
    await shows(page, ".headers", /content-type\s+text\/plain; charset=utf-8/);
    expect(await page.getByRole("region", { name: "Body" }).textContent()).toBe(HOME_PAGE);
    const relays = await page.locator(".hop.relay:not(.absent) code").allTextContents();
    const nodes = relays.map((text) => network.nodes.find(({ nickname }) => text.startsWith(`${nickname} `)));
    expect(new Set(nodes).size).toBe(3);
    expect(nodes.map((node) => node.role).at(-1)).toBe("exit");
  });

  test("New identity retires the circuit, and the next fetch takes another", async () => {
    const exitsClient = async () => {
      await fetched(page, `${site}/`);
      const [socket] = await Promise.all([
        once(server, "request").then(([request]) => request.socket),
        fetched(page, `${site}/`),
      ]);
      return socket;
    };
    const before = await exitsClient();
    expect(await exitsClient()).toBe(before);
    await press(page, "New identity");
    await shows(page, "#circuit-note", "You have a new identity");
    await shows(page, ".hop:last-child", "None yet");
    expect(await exitsClient()).not.toBe(before);
    expect(await page.locator(".hop.absent").count()).toBe(0);
  });

  test("the samples show JSON, a page's source, a picture and the request", async () => {
    await press(page, "JSON");
    await shows(page, "pre", JSON.stringify(SAMPLE_JSON, undefined, 2));
    await press(page, "Web page");
    await shows(page, "pre", SAMPLE_PAGE);
    await press(page, "Image");
    await shows(page, "#response", "image/png, 480 × 270");
    await press(page, "What the site sees");
    await shows(page, "pre", '"User-Agent"');
  });

  test.each([
    ["/russian", /Да\s+Text in WINDOWS-1251/],
    ["/moved", `Redirected to ${site}/`],
    ["/missing", /404 Not Found.*No such page/s],
    ["/bytes/0", "The body is empty."],
    ["/bytes/1000000000", "neither text nor an image"],
    ["/short", /http-truncated.*So far/s],
  ])("%s shows what came of it", async (path, text) => {
    await fetched(page, site + path);
    await shows(page, "#fetch", text);
  });

  test("a long body is previewed up to a limit, and the rest is not fetched", async () => {
    await fetched(page, `${site}/long`);
    expect(await page.locator("pre").textContent()).toHaveLength(100_000);
    await shows(page, "#response", "Only the first 100 kB");
    await expect.poll(() => unfinished, PATIENT).toBe(0);
  });

  test.each([
    ["Stop", () => press(page, "Stop"), /Stopped.*So far/s],
    ["Escape", () => page.keyboard.press("Escape"), /Stopped.*So far/s],
    ["another fetch", () => enter(page, site), /^(?!.*(Stopped|So far)).*Hello from/s],
  ])("%s ends a fetch", async (_, end, text) => {
    await enter(page, `${site}/endless`);
    await shows(page, "#timing", "6 B so far");
    await end();
    await shows(page, "#fetch", text);
    await expect.poll(() => unfinished, PATIENT).toBe(0);
    expect(await page.evaluate(() => document.activeElement.id)).toBe("address");
  });

  test.each([
    ["a script", "javascript:alert(1)", "Use an address that starts with https: or http:"],
    ["an unknown host", "nowhere.test", "Check the spelling"],
    ["a site without HTTPS", site.replace("http://", ""), "If the site has no HTTPS, start with http://"],
  ])("for %s it says what to do", async (_, address, advice) => {
    await fetched(page, address);
    expect(await page.getByRole("alert").filter({ hasText: advice }).count()).toBe(1);
  });
});

test("hostile content stays text and loads nothing, even where no policy would stop it", async () => {
  const page = await openDemo({ policy: "default-src * blob: data: 'unsafe-inline'; connect-src * ws:" });
  const requests = [];
  page.on("request", (request) => requests.push(request.url()));
  const intruders = () => page.locator("main :is(img, svg, script, iframe, object, embed, link, a)").count();
  for (const [path, text] of [
    ["/hostile.html", MARKUP],
    ["/hostile.svg", SVG],
    ["/hostile.png", SVG],
    ["/hostile.json", JSON.stringify(MARKUP)],
    ["/broken.gif", "This image cannot be shown"],
  ]) {
    await fetched(page, site + path);
    await shows(page, "#response", text);
    expect(await intruders()).toBe(0);
  }
  await fetched(page, `${site}/hostile.html`);
  await shows(page, "#outcome", MARKUP.slice(0, 50));
  expect(await page.locator(".headers dd").allTextContents()).toContain(MARKUP);
  await download(page, `${site}/hostile.html`);
  await shows(page, ".download", "Done");
  expect(await page.locator(".download h3").textContent()).toBe("_img src=leak onerror=x_&amp;.html");
  expect(await intruders()).toBe(0);
  expect(await page.title()).not.toBe("ran");
  expect([...requests, ...page.pages.requests].filter((url) => /leak|site\.test/.test(url))).toEqual([]);
  await page.close();
});

test("a download shows its progress and speed, and is paused, resumed, saved and deleted by keyboard", async () => {
  const page = await openDemo();
  const focused = () => page.evaluate(() => document.activeElement.ariaLabel ?? document.activeElement.textContent);
  await download(page, `${site}/slow/9000000/file.bin`);
  await shows(page, ".download", /of 9\.0 MB · [1-9][\d.]* [kM]B\/s/);
  await page.getByRole("button", { name: "Pause file.bin" }).focus();
  await page.keyboard.press("Enter");
  await shows(page, ".download", "Paused");
  expect(await focused()).toBe("Resume file.bin");
  await page.reload();
  const share = await page.getByRole("progressbar", { name: "file.bin" }).evaluate((bar) => bar.value);
  expect(share).toBeGreaterThan(0);
  expect(share).toBeLessThan(1);
  await page.getByRole("button", { name: "Resume file.bin" }).press("Space");
  await shows(page, ".download", `SHA-256 ${siteSha256(9_000_000)}`);
  await shows(page, "#downloads-news", "file.bin: done.");
  const [saved] = await Promise.all([page.waitForEvent("download"), page.keyboard.press("Enter")]);
  expect((await readFile(await saved.path())).equals(siteBytes(9_000_000))).toBe(true);
  await page.keyboard.press("Tab");
  await page.keyboard.press("Enter");
  await page.getByText("None yet. A download").waitFor();
  expect(await focused()).toBe("Downloads");

  await press(page, "Download 40 MB");
  await press(page, "Cancel sample.bin");
  await shows(page, ".download", "Canceled");
  await page.close();
});

test("on a narrow phone nothing overflows, and without storage fetching still works", async () => {
  const page = await openDemo({ viewport: { width: 320, height: 640 }, prepare: "delete globalThis.indexedDB" });
  await shows(page, "#downloads", "Let this site store data");
  await fetched(page, `${site}/hostile.html`);
  await shows(page, "pre", MARKUP);
  expect(await page.evaluate(() => document.documentElement.scrollWidth)).toBe(320);
  await page.close();
});

test("a failure to connect says what to do, Try again mends it, and a lost circuit is shown", async () => {
  hostile.misbehaviour = { bundle: (genuine) => genuine.fill(0), target: () => undefined };
  const page = await openDemo({ config: { bridge: hostile.url } });
  await shows(page, "#connection", "Not connected.");
  hostile.misbehaviour = {};
  await press(page, "Try again");
  await shows(page, "#connection", "Connected to the Tor network.");
  expect(await page.locator(".problem").count()).toBe(0);
  await fetched(page, site);
  hostile.cut();
  await shows(page, "#circuit-note", "This circuit has closed.");
  await page.close();
});

test("without a bridge in its configuration, it says how to set it up", async () => {
  const page = await openDemo({ config: { bridge: undefined } });
  await shows(page, "#connection-problem", "Serve a config.json");
  await page.close();
});

test("through all that, the browser contacted only the pages' origins and the bridges", async () => {
  // A fetch through each bridge, so that both are contacted even if no other test ran.
  for (const { url } of [stage.bridge, hostile]) {
    const page = await openDemo({ config: { bridge: url } });
    await fetched(page, site);
    await shows(page, "#outcome", "200 OK");
  }
  const { page: contacts } = await stage.chromium.close();
  const allowed = [stage.bridge, ...servers.slice(1)].map(({ url }) => new URL(url).host);
  expect(contacts.hosts).toEqual(allowed.sort());
});
