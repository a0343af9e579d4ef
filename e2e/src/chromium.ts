/** Headless Chromium that can reach only this machine, and that reports whatever its pages tried to reach. */

import { readFile } from "node:fs/promises";
import { join } from "node:path";
import { type Browser, chromium } from "playwright-core";
import { findProgram } from "../../scripts/find-program.mjs";
import { type Contacts, readContacts } from "./net-log.ts";
import { temporaryDirectory } from "./network/temporary-directory.ts";

export const FLAGS = [
  "--disable-background-networking",
  "--disable-component-update",
  "--disable-gpu",
  "--disable-quic",
  "--disable-sync",
  "--no-first-run",
  "--no-proxy-server",
  // The rule covers address literals too.
  "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE localhost, EXCLUDE 127.0.0.1",
];

export interface Chromium {
  browser: Browser;
  /** Ends the browser, which completes its net log, and returns what that shows. It may be called again. */
  close(): Promise<Contacts>;
}

export function findChromium(): string {
  const name = process.env.CHROMIUM || "chromium";
  const path = findProgram(name);
  if (!path) throw new Error(`There is no ${name}. Set CHROMIUM, or run: node scripts/setup.mjs chromium`);
  return path;
}

export async function launchChromium(extraArgs: string[] = []): Promise<Chromium> {
  const executablePath = findChromium();
  const directory = await temporaryDirectory("chromium");
  const logPath = join(directory.path, "net-log.json");
  let browser: Browser;
  try {
    browser = await chromium.launch({ executablePath, args: [...FLAGS, `--log-net-log=${logPath}`, ...extraArgs] });
    // A browser that is closed before its network service has started leaves no log. This needs that service.
    const context = await browser.newContext();
    await context.cookies();
    await context.close();
  } catch (error) {
    await directory.remove();
    throw error;
  }

  async function close(): Promise<Contacts> {
    try {
      await browser.close();
      return readContacts(await readFile(logPath, "utf8"));
    } finally {
      await directory.remove();
    }
  }
  let closed: Promise<Contacts> | undefined;
  return { browser, close: () => (closed ??= close()) };
}
