/** Shows a failure: what happened, what a visitor can do about it, and the library's own words. */

import { element } from "./dom.ts";
import { AddressError } from "./typed-input.ts";

/** By error code; the first that matches counts. */
const ADVICE: readonly (readonly [code: RegExp, title: string, advice: string])[] = [
  [/^too-few-peers$/, "There are too few peers", "Switch on Relay for others in more tabs, then try again."],
  [/^file-not-found$/, "Nobody offers that file", "Check the hash, and that the tab that shares it is still open."],
  [/^integrity-mismatch$/, "The bytes did not match the hash", "They were dropped. Try again later."],
  [/^ice-failed$/, "No connection to a peer could be made", "A firewall or VPN may be in the way."],
  [/^webrtc-unavailable$/, "This browser has no WebRTC", "Peers need it. Fetching through Tor still works."],
  [/^peer-list-invalid$/, "No sound list of peers could be had", "Check this device's clock, then try again."],
  [/^peer-unreachable$/, "The peers did not answer", "Try again later."],
  [/^too-large$/, "That is over a limit", "The next line says which."],
  [/^host-not-found$/, "No site has that name", "Check the spelling of the address."],
  [/^onion-offline$/, "That onion service is offline", "Check the address, or try again later."],
  [/^onion-key-/, "That onion service admits only known visitors", "This page has no key for it."],
  [/^onion-unreachable$/, "That onion service did not answer", "Try again later."],
  [/^onion-publish-failed$/, "That could not be published", "Try again later."],
  [/^onion-address-/, "That is no valid onion address", "It must have 56 letters and digits. Copy it again."],
  [/^private-address$/, "That address is private", "Tor reaches only public sites. Try another address."],
  [/^(exit-policy|no-path)$/, "No exit allows that address or port", "Try a public site on its usual port."],
  [/^connection-refused$/, "The site refused the connection", "Check the port, or try again later."],
  [/^certificate-/, "The site could not prove who it is", "Check the address and this device's clock."],
  [/^tls-/, "No secure connection could be made", "Try New identity. If the site has no HTTPS, start with http://."],
  [/^bridge-busy$/, "The bridge is busy", "Wait a minute and try again."],
  [/^bridge-refused$/, "The bridge turned this page away", "Tell whoever runs this page."],
  [/^bridge-/, "The bridge cannot be reached", "Check that you are online and that it is running, then try again."],
  [/^consensus-(expired|not-yet)/, "The list of relays is out of date", "Check this device's clock, then try again."],
  [/^(consensus|directory|authority|microdescriptor)-/, "No sound list of relays could be had", "Try again later."],
  [
    /^storage-full$/,
    "Storage is full",
    "Delete a download, stop sharing a file, or free some disk space, then try again.",
  ],
  [/^storage-/, "Files cannot be stored", "Let this site store data, then reload. Fetching still works."],
  [/^insecure-context$/, "This page is not secure", "Open it over https: or on localhost."],
  [/^(worker-failed|client-closed|bad-network)$/, "The Tor client is not running", "Reload the page."],
  [/^bad-argument$/, "That cannot be fetched", "Check the address."],
  [/^http-/, "The site's answer was faulty", "Try again. If it stays so, the fault is the site's."],
  [/./, "The connection failed", "Try again, or choose New identity for another route."],
];

export function problem(title: string, advice: string, detail?: string): HTMLElement {
  const box = element("div", "problem", element("p", "", element("strong", "", `${title}.`), ` ${advice}`));
  if (detail) box.append(element("p", "quiet", detail));
  return box;
}

export function problemOf(error: unknown): HTMLElement {
  if (error instanceof AddressError) return problem("Check the address", error.message);
  const { code, message = String(error) } = Object(error) as { code?: unknown; message?: string };
  const row = typeof code === "string" ? ADVICE.find(([pattern]) => pattern.test(code)) : undefined;
  return row ? problem(row[1], row[2], `${message} (${code})`) : problem("That failed", "Reload the page.", message);
}
