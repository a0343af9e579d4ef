/** Whether a certificate's names cover a host (RFC 9525, section 6). The subject's common name never counts. */

import { foldHostName, parseIp } from "@tearless/base";
import { equal } from "@tearless/crypto";
import { type GeneralName, isDnsName } from "./general-name.ts";

/** Lower case and A-labels, as a URL would have it, without the final dot. Empty if it is no host name. */
function normalize(host: string): string {
  // The URL parser would skip or decode these, and so answer for another host.
  if (/[^\w.\u0080-\uffff-]/.test(host)) return "";
  try {
    return foldHostName(new URL(`https://${host}`).hostname);
  } catch {
    return "";
  }
}

/** A wildcard is the whole first label and stands for exactly one. As in browsers, two labels must follow it. */
export function dnsNameCovers(pattern: string, host: string): boolean {
  return pattern === host || pattern === host.replace(/^[^.]+(?=\.[^.]+\.)/, "*");
}

export function coversHost(names: readonly GeneralName[], host: string): boolean {
  const normal = normalize(host);
  const address = parseIp(host) ?? parseIp(normal);
  if (address) return names.some((name) => name.form === "ip" && equal(name.value, address));
  return isDnsName(normal) && names.some((name) => name.form === "dns" && dnsNameCovers(name.value, normal));
}
