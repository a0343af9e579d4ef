/** Follows the steps of the manual's first page: a folder with dist/ in it, `tearless devnet`, and the page itself. */

import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtemp, symlink } from "node:fs/promises";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { DIST, startPageServer, strictPolicy } from "../page-server.ts";
import type { Stage } from "../stage.ts";

interface FirstPage {
  readonly html: string;
  readonly script: string;
  /** The site's folder is made in it. */
  readonly parent: string;
}

/** The bridge that the manual starts. Here it gets a free port. */
const MANUAL_BRIDGE = "ws://127.0.0.1:8080";

/** What the page shows once its script has ended. */
export async function showFirstPage({ chromium }: Stage, { html, script, parent }: FirstPage): Promise<string | null> {
  // There is no stand-in here to add a network, so the script must name its own.
  if (!script.includes(MANUAL_BRIDGE) || !script.includes("network:")) throw new Error("It would leave this machine.");
  const root = await mkdtemp(join(parent, "site-"));
  await symlink(DIST, join(root, "tearless"));
  const command = [join(DIST, "cli.js"), "devnet", "--no-peers", "--out", join(root, "net")];
  const devnet = spawn(process.execPath, command, { stdio: ["ignore", "pipe", "ignore"] });
  const closed = once(devnet, "close");
  try {
    const { value: line } = await createInterface(devnet.stdout)[Symbol.asyncIterator]().next();
    if (line === undefined) throw new Error("The embedded network did not start.");
    const { bridge } = JSON.parse(line);
    const files = { "/index.html": html, "/app.js": script.replace(MANUAL_BRIDGE, bridge) };
    const server = await startPageServer({ root, files, policy: strictPolicy(bridge) });
    const page = await chromium.browser.newPage();
    try {
      await Promise.all([page.waitForRequest("**/app.js"), page.goto(server.url)]);
      // The page has begun to run this module, so importing it only waits for its end, or its error.
      await page.evaluate('import("/app.js").then(() => {})');
      return await page.textContent("pre");
    } finally {
      await Promise.all([page.close(), server.close()]);
    }
  } finally {
    devnet.kill("SIGINT");
    await closed;
  }
}
