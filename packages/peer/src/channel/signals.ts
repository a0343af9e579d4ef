/**
 * What two peers tell each other to open a data channel. No SDP crosses the bridge: a signal holds the few values that
 * differ between connections, and the receiver writes the SDP itself. So a neighbour cannot ask for media or reach the
 * SDP parser, and learns nothing else that the sender's WebRTC wrote.
 */

import { formatIp, isPort, parseIp, quote, TorError, unmapIp } from "@tearless/base";

export interface Description {
  readonly type: "offer" | "answer";
  readonly setup: string;
  readonly fragment: string;
  readonly password: string;
  /** SHA-256 of the DTLS certificate, in upper-case hex. */
  readonly fingerprint: string;
}

export interface Candidate {
  readonly type: "candidate";
  readonly kind: "host" | "srflx" | "relay";
  /** An address in canonical text, or a name of the form that browsers make up for multicast DNS. */
  readonly host: string;
  readonly port: number;
}

/** After `end` come no more candidates. After `failed` the sender has given up. */
export type Signal = Description | Candidate | { readonly type: "end" } | { readonly type: "failed" };

/** RFC 8839, section 5.4, with lower ceilings: the fragment is sent on to whatever address a candidate names. */
const DESCRIPTION =
  /^(?:offer (actpass)|answer (active|passive)) ([A-Za-z\d+/]{4,32}) ([A-Za-z\d+/]{22,64}) ([\dA-F]{64})$/;
const CANDIDATE = /^candidate (host|srflx|relay) (\S{1,47}) (\d{1,5})$/;
/** Any other name would let a neighbour ask for a device of its choice, or make this one use DNS. */
const RANDOM_NAME = /^[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}\.local$/;

function parseCandidate(text: string): Candidate | undefined {
  const [, kind, name = "", port] = CANDIDATE.exec(text) ?? [];
  const address = parseIp(name);
  const host = address ? formatIp(unmapIp(address)) : kind === "host" && RANDOM_NAME.test(name) && name;
  if (!host || !isPort(Number(port))) return undefined;
  return { type: "candidate", kind: kind as Candidate["kind"], host, port: Number(port) };
}

function parseDescription(text: string): Description | undefined {
  const [, offered, answered, fragment = "", password = "", fingerprint = ""] = DESCRIPTION.exec(text) ?? [];
  const setup = offered ?? answered;
  return setup ? { type: offered ? "offer" : "answer", setup, fragment, password, fingerprint } : undefined;
}

export function parseSignal(text: string): Signal {
  const signal =
    text === "end" || text === "failed" ? { type: text } : (parseCandidate(text) ?? parseDescription(text));
  if (signal) return signal as Signal;
  throw new TorError("malformed", `The other peer sent ${quote(text, 40)}, which is not a signal.`);
}

export function formatSignal(signal: Signal): string {
  if (signal.type === "candidate") return `candidate ${signal.kind} ${signal.host} ${signal.port}`;
  if (signal.type === "end" || signal.type === "failed") return signal.type;
  return `${signal.type} ${signal.setup} ${signal.fragment} ${signal.password} ${signal.fingerprint}`;
}

/** From this side's own SDP. */
export function readDescription(type: Description["type"], sdp: string): Description {
  const value = (start: string): string => new RegExp(`^a=${start}(\\S+)`, "im").exec(sdp)?.[1] ?? "";
  const fingerprint = value("fingerprint:sha-256 ").replaceAll(":", "").toUpperCase();
  const found = parseDescription(
    [type, value("setup:"), value("ice-ufrag:"), value("ice-pwd:"), fingerprint].join(" "),
  );
  if (found) return found;
  throw new TorError("webrtc-unavailable", `WebRTC here made an ${type} that peers cannot use. Try another browser.`);
}

/** From this side's own candidate line (RFC 8839, section 5.1). TCP is left out, and so is the related address. */
export function readCandidate(line: string): Candidate | undefined {
  const [, host, port, kind] = /^(?:a=)?candidate:\S+ 1 udp \d+ (\S+) (\d+) typ (\w+)/i.exec(line) ?? [];
  return parseCandidate(`candidate ${kind} ${host} ${port}`);
}

/** RFC 8841: one section, for data. */
export function writeDescription({ setup, fragment, password, fingerprint }: Description): string {
  return [
    "v=0",
    "o=- 1 1 IN IP4 0.0.0.0",
    "s=-",
    "t=0 0",
    "a=group:BUNDLE 0",
    "m=application 9 UDP/DTLS/SCTP webrtc-datachannel",
    "c=IN IP4 0.0.0.0",
    "a=mid:0",
    `a=ice-ufrag:${fragment}`,
    `a=ice-pwd:${password}`,
    "a=ice-options:trickle",
    `a=fingerprint:sha-256 ${fingerprint.replace(/..(?!$)/g, "$&:")}`,
    `a=setup:${setup}`,
    "a=sctp-port:5000",
    "a=max-message-size:65536",
    "",
  ].join("\r\n");
}

/** RFC 8445, section 5.1.2. Of one kind, the candidate that came first is preferred. */
export function writeCandidate({ kind, host, port }: Candidate, index: number): string {
  const priority = { host: 126, srflx: 100, relay: 0 }[kind] * 2 ** 24 + (65535 - index) * 256 + 255;
  const related = kind === "host" ? "" : " raddr 0.0.0.0 rport 0";
  return `candidate:${index + 1} 1 udp ${priority} ${host} ${port} typ ${kind}${related}`;
}
