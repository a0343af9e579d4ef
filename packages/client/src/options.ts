/** The options of `createClient`, and their checking. */

import { quote, TorError, tryParseUrl } from "@tearless/base";
import type { BridgeLine, PathConstraints } from "@tearless/circuits";

export interface ClientOptions {
  /**
   * The `ws:` or `wss:` URL of a bridge, or a list of them to try in turn. With a fingerprint after the URL, as in
   * `"wss://bridge.example FINGERPRINT"`, the bridge itself is the first hop, in place of a guard.
   */
  bridge: string | URL | readonly (string | URL)[];
  /** The text of a torrc that describes a private network. Without it, the public Tor network. */
  network?: string | undefined;
  /** Certificates in PEM, trusted beside the built-in roots. */
  extraRoots?: string | readonly string[] | undefined;
  /** Constraints on every circuit. */
  path?: PathConstraints | undefined;
  /** Keys for onion services that admit only known clients, as in C tor's files: `ADDRESS:descriptor:x25519:KEY`. */
  onionKeys?: readonly string[] | undefined;
}

export interface ClientSettings {
  /** The text of a torrc. Without it, the public Tor network. */
  readonly network?: string | undefined;
  readonly extraRoots?: readonly string[] | undefined;
  readonly path?: PathConstraints | undefined;
  /** Lines of C tor's `.auth_private` files. */
  readonly onionKeys?: readonly string[] | undefined;
}

export interface WorkerSettings extends ClientSettings {
  readonly bridges: readonly BridgeLine[];
}

function parseBridge(bridge: unknown, refuse: (problem: string) => never): BridgeLine {
  const [text = "", ...rest] = String(bridge).trim().split(/\s+/);
  const fingerprint = rest
    .join("")
    .replace(/^\$(?=.)/, "")
    .toUpperCase();
  // A path is on the page's own origin. Anything else must name its scheme, or a bare host would be taken for a path.
  const base = text.startsWith("/") ? globalThis.location?.href : undefined;
  const url = tryParseUrl(text, base);
  if (!url || !/^(ws|http)s?:$/.test(url.protocol) || url.username || url.password || url.search) {
    refuse(`the bridge must be a URL such as "wss://bridge.example", with no query or password, not ${quote(text)}`);
  }
  if (!/^([\dA-F]{40})?$/.test(fingerprint))
    refuse("only a fingerprint of 40 hexadecimal digits may follow a bridge's URL");
  return {
    url: `${url.origin.replace(/^http/, "ws")}${url.pathname.replace(/\/*$/, "/")}`,
    router: fingerprint ? { fingerprint, host: url.hostname } : undefined,
  };
}

/** `caller` is the function that errors name. */
export function parseOptions(
  options: Partial<ClientOptions>,
  caller = "createClient",
  needsBridge = true,
): WorkerSettings {
  function refuse(problem: string): never {
    throw new TorError("bad-argument", `${caller}: ${problem}.`);
  }
  const { bridge = [], network, extraRoots = [], path, onionKeys } = options ?? {};
  const bridges = [bridge].flat().map((line) => parseBridge(line, refuse));
  const roots = [extraRoots].flat();
  if (needsBridge && bridges.length === 0) refuse('it needs a bridge, as in { bridge: "wss://bridge.example" }');
  // Whoever could block one kind would choose whether the first hop is a bridge or a guard.
  if (new Set(bridges.map(({ router }) => !router)).size > 1) refuse("give a fingerprint for every bridge or for none");
  if (network !== undefined && typeof network !== "string") refuse("network must be the text of a torrc");
  if (roots.some((root) => typeof root !== "string")) refuse("extraRoots must be strings in PEM");
  if ([onionKeys ?? []].flat().some((key) => typeof key !== "string")) refuse("onionKeys must be strings");
  return { bridges, network, extraRoots: roots, path, onionKeys: onionKeys && [onionKeys].flat() };
}
