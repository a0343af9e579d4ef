/** The exit codes of the client commands. docs/cli.md lists them. */

import { TorError } from "@tearless/base";

/** The first row that matches an error's code counts. */
const EXIT_CODES: readonly (readonly [exitCode: number, codes: RegExp])[] = [
  [2, /^(bad-|onion-address-|private-address|onion-not-for-exits)/],
  [3, /^(offline|clock-skew|no-path|protocol-|bridge-|guards-|relay-|link-|directory-|consensus-|authority-)/],
  [3, /^((micro)?descriptor-|onion-publish-failed)/],
  [
    4,
    /^(host-not-found|no-route|exit-|connection-(refused|timeout)|onion-(offline|unreachable|key-missing|key-wrong))/,
  ],
  [6, /^(tls-truncated|connection-|circuit-|cell-|timeout|http-(?!status))/],
  [5, /^(tls|certificate)-/],
  [7, /^(storage-|keys-|onion-(name-busy|key-conflict))/],
  [8, /^tun-/],
  [22, /^http-status/],
];

export const EXIT_CODES_HELP = `Exit codes: 0 done, 2 wrong command line or input file, 3 no way into Tor,
4 destination not reached, 5 TLS or certificate refused, 6 transfer broken,
7 data directory or output file, 1 anything else.`;

export function exitCodeOf(error: unknown): number {
  return (error instanceof TorError && EXIT_CODES.find(([, codes]) => codes.test(error.code))?.[0]) || 1;
}
