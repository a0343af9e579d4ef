/** Debian's Firefox ESR, headless, and able to reach only this machine. Playwright cannot drive it, so Puppeteer does. */

import { type Browser, launch } from "puppeteer-core";
import { findProgram } from "../../scripts/find-program.mjs";

/** Only root could listen there. Firefox never sends requests for loopback through a proxy. */
const DEAD_PROXY_PORT = 1;

const PREFERENCES = {
  "network.proxy.type": 1,
  "network.proxy.http": "127.0.0.1",
  "network.proxy.http_port": DEAD_PROXY_PORT,
  "network.proxy.ssl": "127.0.0.1",
  "network.proxy.ssl_port": DEAD_PROXY_PORT,
  // Otherwise Firefox's own requests go around a proxy that fails.
  "network.proxy.failover_direct": false,
  "network.proxy.allow_bypass": false,
  "network.dns.disabled": true,
  "network.trr.mode": 5,
  "network.captive-portal-service.enabled": false,
  "network.connectivity-service.enabled": false,
  "media.peerconnection.enabled": false,
};

export function launchFirefox(): Promise<Browser> {
  const executablePath = findProgram("firefox-esr");
  if (!executablePath) throw new Error("There is no firefox-esr. Run: node scripts/setup.mjs firefox");
  return launch({
    browser: "firefox",
    executablePath,
    extraPrefsFirefox: PREFERENCES,
    // With the first, Firefox ends itself rather than connect to the internet.
    env: { ...process.env, MOZ_DISABLE_NONLOCAL_CONNECTIONS: "1", MOZ_CRASHREPORTER_DISABLE: "1" },
    timeout: 100_000,
  });
}
