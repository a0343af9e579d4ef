/** Tells where a document starts, and of which type it is. */

import { quote } from "@tearless/base";

const CERTIFICATE = "-----BEGIN ED25519 CERT-----";

/** The type that a first keyword suggests. `refine` tells apart those that share one. */
const FIRST_KEYWORDS = new Map([
  ["router", "server-descriptor"],
  ["extra-info", "extra-info"],
  ["onion-key", "microdescriptor"],
  ["network-status-version", "network-status-consensus-3"],
  ["consensus-digest", "detached-signature-3"],
  ["published", "bridge-network-status"],
  ["flag-thresholds", "bridge-network-status"],
  ["r", "bridge-network-status"],
  ["dir-key-certificate-version", "dir-key-certificate-3"],
  ["hs-descriptor", "hidden-service-descriptor-3"],
  ["rendezvous-service-descriptor", "hidden-service-descriptor"],
  [CERTIFICATE, "ed25519-certificate"],
]);

/** From one of these on, a document has only signatures left. */
const CLOSING_KEYWORDS = new Set([
  "router-signature",
  "router-digest",
  "directory-signature",
  "dir-key-certification",
  "signature",
]);

export function keywordOf(line: string): string {
  if (line.startsWith(CERTIFICATE)) return CERTIFICATE;
  let end = 0;
  while (end < line.length && line.charCodeAt(end) > 32) end++;
  return line.slice(0, end);
}

export function typeStartedBy(keyword: string): string | undefined {
  return FIRST_KEYWORDS.get(keyword);
}

/** Whether a line closes a document that began with `opening`. A vote goes on after the certificate in it. */
export function closes(keyword: string, opening: string): boolean {
  if (keyword === "dir-key-certification") return opening === "dir-key-certificate-version";
  return CLOSING_KEYWORDS.has(keyword);
}

/** Whether a line starts another document. Some first keywords also occur inside documents of other types. */
export function startsAnother(keyword: string, opening: string, isClosed: boolean): boolean {
  if (!FIRST_KEYWORDS.has(keyword)) return false;
  const isOver = isClosed || opening === "onion-key" || opening === CERTIFICATE;
  switch (keyword) {
    case "r":
    case "flag-thresholds":
      return false;
    case "published":
      return isOver || opening === keyword;
    case "onion-key":
    case CERTIFICATE:
      return isOver || typeStartedBy(opening) === "bridge-network-status";
    case "dir-key-certificate-version":
      return isOver || opening !== "network-status-version";
    default:
      return true;
  }
}

export function refine(type: string, text: string): string {
  if (type === "server-descriptor" || type === "extra-info") {
    return /\nrouter-digest[ \t]/.test(text) && !text.includes("\nrouter-signature") ? `bridge-${type}` : type;
  }
  if (type !== "network-status-consensus-3") return type;
  const [, version, flavour] = text.slice(0, text.indexOf("\n")).split(/[ \t]+/);
  if (version === "2") return "network-status-2";
  if (flavour === "microdesc") return "network-status-microdesc-consensus-3";
  return /\nvote-status[ \t]+vote\b/.test(text.slice(0, 4096)) ? "network-status-vote-3" : type;
}

export function whyUnknown(line: string): string {
  if (line.includes("\0")) return "it holds NUL bytes, so it is not a text file";
  if (line.startsWith("network-status-diff-version")) return "it is a consensus diff. Give the whole consensus";
  return `no Tor directory document starts with ${quote(line, 40)}. Remove what stands before one, or name the type`;
}
