import { build } from "esbuild";
import { expect, onTestFinished, test } from "vitest";
import { launchChromium } from "./src/chromium.ts";
import { startPageServer } from "./src/page-server.ts";
import { WEBRTC_FLAGS, WEBRTC_PERMISSIONS } from "./src/peers.ts";

test("a page goes on past Chromium's limit of 500 peer connections", { timeout: 600_000 }, async () => {
  const entryPoints = ["packages/browser/src/peer/testing/page.ts"];
  const { outputFiles } = await build({ entryPoints, bundle: true, minify: true, format: "esm", write: false });
  const files = { "/index.html": "<!doctype html>", "/page.js": outputFiles[0].text };
  const [server, chromium] = await Promise.all([
    startPageServer({ policy: "default-src 'self'", files }),
    launchChromium(WEBRTC_FLAGS),
  ]);
  onTestFinished(() => Promise.all([server.close(), chromium.close()]));
  const page = await chromium.browser.newPage({ permissions: WEBRTC_PERMISSIONS });
  await page.goto(server.url);
  const carried = await page.evaluate(`import("/page.js").then(async ({ channelPair }) => {
    let carried = 0;
    for (let pair = 0; pair < 600; pair++) {
      const [left, right] = await channelPair();
      await left.write(Uint8Array.of(1));
      left.close();
      for (let chunk; (chunk = await right.read()); ) carried += chunk.length;
    }
    return carried;
  })`);
  expect(carried).toBe(600);
});
