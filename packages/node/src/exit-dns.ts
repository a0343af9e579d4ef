/** An exit's name look-ups. They go to DNS alone: no hosts file, and no search domains. */

import { Resolver } from "node:dns/promises";
import {
  abortable,
  type Bytes,
  type Clock,
  foldHostName,
  formatEndpoint,
  formatIp,
  HOUR,
  parseEndpoint,
  parseIp,
  quote,
  reverseName,
  SECOND,
  TorError,
} from "@tearless/base";
import { secureRandom } from "@tearless/crypto";
import type { ExitNetwork } from "@tearless/relay";

export interface DnsOptions {
  /** `ADDRESS:PORT` each. By default the system's. */
  readonly nameservers?: readonly string[] | undefined;
  /** Whether to ask for IPv6 addresses too. On by default. */
  readonly ipv6?: boolean;
  readonly clock?: Clock;
  readonly cachedNames?: number;
  readonly openLookUps?: number;
}

type Records = Awaited<ReturnType<ExitNetwork["resolve"]>>;

const ADDRESSES_PER_FAMILY = 8;
/** In seconds: for a name that does not exist, and for an answer that lacks a family whose look-up failed. */
const SHORT_LIFE = 30;
const NOT_THERE = ["ENOTFOUND", "ENODATA", "EBADNAME"];

/** The `nameserver` lines of a resolv.conf. As in C tor, an address may have a port. */
export function parseNameservers(text: string): string[] {
  const servers = text.split(/\r\n?|\n/).flatMap((line, index) => {
    const [keyword, value = ""] = line
      .replace(/[#;].*/, "")
      .trim()
      .split(/\s+/);
    if (keyword?.toLowerCase() !== "nameserver") return [];
    const address = parseIp(value);
    const server = address ? { host: formatIp(address), port: 53 } : parseEndpoint(value);
    if (server?.port) return [formatEndpoint(server)];
    throw new TorError(
      "bad-argument",
      `line ${index + 1}: ${quote(value)} is not an IP address with an optional port.`,
    );
  });
  if (servers.length > 0) return servers;
  throw new TorError("bad-argument", 'There is no nameserver line. Add one, such as "nameserver 127.0.0.1".');
}

/** Node's error would name the host, so it is not passed on. */
function emptyIfNotThere({ code = "" }: NodeJS.ErrnoException): never[] {
  if (NOT_THERE.includes(code)) return [];
  throw new TorError("exit-failed", `A DNS look-up failed (${code}). Check the name server.`);
}

export class ExitDns {
  readonly #resolver = new Resolver({ timeout: 3 * SECOND, tries: 2 });
  readonly #options: Required<Omit<DnsOptions, "nameservers">>;
  /** The one used longest ago comes first. */
  readonly #cache = new Map<string, { records: Records; until: number }>();
  readonly #open = new Map<string, Promise<unknown>>();

  constructor({ nameservers, ipv6 = true, clock = Date.now, cachedNames = 10_000, openLookUps = 1024 }: DnsOptions) {
    if (nameservers) this.#resolver.setServers(nameservers);
    this.#options = { ipv6, clock, cachedNames, openLookUps };
  }

  /** A cached answer keeps its first TTL: one that counted down would tell when somebody else asked. */
  async resolve(host: string, signal: AbortSignal): Promise<Records> {
    signal.throwIfAborted();
    if (host.length > 254 || !/^[\w-]{1,63}(\.[\w-]{1,63})*\.?$/.test(host)) return [];
    const name = foldHostName(host);
    const cached = this.#cache.get(name);
    this.#cache.delete(name);
    if (cached && cached.until > this.#options.clock()) {
      this.#cache.set(name, cached);
      return cached.records;
    }
    return this.#shared(`A ${name}`, signal, () => this.#lookUp(name));
  }

  async reverse(address: Bytes, signal: AbortSignal): Promise<string | undefined> {
    signal.throwIfAborted();
    const name = reverseName(address);
    return (await this.#shared(`PTR ${name}`, signal, () => this.#resolver.resolvePtr(name).catch(emptyIfNotThere)))[0];
  }

  close(): void {
    this.#resolver.cancel();
    this.#cache.clear();
  }

  /** A question counts as open until the resolver is done with it, whether or not anyone still waits. */
  #shared<T>(question: string, signal: AbortSignal, ask: () => Promise<T>): Promise<T> {
    if (!this.#open.has(question)) {
      if (this.#open.size >= this.#options.openLookUps) {
        throw new TorError("too-large", `${this.#open.size} DNS look-ups are open already. Check the name server.`);
      }
      const answer = ask().finally(() => this.#open.delete(question));
      this.#open.set(question, answer);
    }
    return abortable(this.#open.get(question) as Promise<T>, signal);
  }

  async #lookUp(name: string): Promise<Records> {
    const questions = [this.#resolver.resolve4(name, { ttl: true })];
    if (this.#options.ipv6) questions.push(this.#resolver.resolve6(name, { ttl: true }));
    const answers = await Promise.allSettled(questions.map((question) => question.catch(emptyIfNotThere)));
    const records = answers
      .flatMap((answer) => (answer.status === "fulfilled" ? answer.value.slice(0, ADDRESSES_PER_FAMILY) : []))
      .map(({ address, ttl }) => ({ address: parseIp(address) as Bytes, ttl: Math.max(0, ttl) }));
    const failure = answers.find((answer) => answer.status === "rejected");
    if (failure && records.length === 0) throw failure.reason;

    const ttls = [...records.map(({ ttl }) => ttl), failure || records.length === 0 ? SHORT_LIFE : HOUR / SECOND];
    // Cut short at random, so that the moment at which an entry goes does not tell when it came.
    const life = Math.min(...ttls) * SECOND * (1 - secureRandom() / 2);
    if (life > 0) this.#cache.set(name, { records, until: this.#options.clock() + life });
    for (const [oldest, { until }] of this.#cache) {
      if (this.#cache.size <= this.#options.cachedNames && until > this.#options.clock()) break;
      this.#cache.delete(oldest);
    }
    return records;
  }
}
