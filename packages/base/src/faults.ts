/** Whose fault each error is, and whether to retry. A new code does not compile until it has a row here. */

import { type ErrorCode, TorError } from "./errors.ts";

export type Fault =
  /** The caller's arguments, or this device. */
  | "client"
  /** The WebSocket bridge, or the machine's own network. */
  | "transport"
  /** One peer. Another may work. */
  | "peer"
  /** The peer network as a whole, or this device's means to join it. */
  | "peer-network"
  /** The client has no directory that it may use. */
  | "directory"
  /** All of the client's guards. */
  | "guards"
  /** No relays fit this one request. */
  | "path"
  | "relay"
  /** The site or onion service that was asked for. */
  | "site"
  /** Storage, or something else that this device has to provide. */
  | "resource"
  /** Anything between this client and the other end. */
  | "unknown";

/**
 * `soon`: the same call may work after a short pause. `later`: it may work once something else has changed, so only
 * what runs unattended keeps trying. `never`: somebody has to act first.
 */
export type Retry = "soon" | "later" | "never";

const TABLE: Readonly<Record<ErrorCode, readonly [Fault, Retry]>> = {
  // The caller and this device
  "bad-argument": ["client", "never"],
  "bad-network": ["client", "never"],
  "client-closed": ["client", "never"],
  "clock-skew": ["client", "later"],
  "insecure-context": ["client", "never"],
  "protocol-unsupported": ["client", "never"],
  "worker-failed": ["client", "never"],
  // The way to the relays
  "bridge-busy": ["transport", "soon"],
  "bridge-refused": ["transport", "later"],
  "bridge-unreachable": ["transport", "soon"],
  offline: ["transport", "later"],
  // Peers
  "ice-failed": ["peer", "later"],
  "peer-unreachable": ["peer", "later"],
  "peer-list-invalid": ["peer-network", "later"],
  "too-few-peers": ["peer-network", "later"],
  "webrtc-unavailable": ["peer-network", "never"],
  // The client's directory and guards
  "consensus-bad-signature": ["directory", "never"],
  "consensus-expired": ["directory", "later"],
  "consensus-not-yet-valid": ["directory", "never"],
  "consensus-under-signed": ["directory", "never"],
  "directory-incomplete": ["directory", "soon"],
  "guards-unreachable": ["guards", "later"],
  "no-path": ["path", "later"],
  // One relay. Any relay can cause `directory-unavailable` by refusing a request, so that is no fault of the directory
  "authority-certificate-invalid": ["relay", "never"],
  "cell-corrupt": ["relay", "soon"],
  "circuit-destroyed": ["relay", "soon"],
  "circuit-handshake": ["relay", "soon"],
  "circuit-truncated": ["relay", "soon"],
  "descriptor-invalid": ["relay", "never"],
  "directory-unavailable": ["relay", "soon"],
  "exit-failed": ["relay", "soon"],
  "exit-policy": ["relay", "later"],
  "link-certificate": ["relay", "never"],
  "microdescriptor-mismatch": ["relay", "never"],
  "relay-identity": ["relay", "never"],
  "relay-unreachable": ["relay", "soon"],
  "tor-protocol": ["relay", "soon"],
  // The destination, as the exit reports it
  "connection-refused": ["site", "soon"],
  "connection-reset": ["site", "soon"],
  "connection-timeout": ["site", "soon"],
  "host-not-found": ["site", "later"],
  "no-route": ["site", "soon"],
  "private-address": ["site", "never"],
  // TLS and certificates. To try again after a check has failed would only give an attacker another chance
  "certificate-bad-signature": ["site", "never"],
  "certificate-constraint": ["site", "never"],
  "certificate-expired": ["site", "never"],
  "certificate-malformed": ["site", "never"],
  "certificate-name-mismatch": ["site", "never"],
  "certificate-not-yet-valid": ["site", "never"],
  "certificate-unsupported": ["site", "never"],
  "certificate-untrusted": ["site", "never"],
  "certificate-usage": ["site", "never"],
  "certificate-weak": ["site", "never"],
  "tls-alert": ["site", "never"],
  "tls-bad-finished": ["site", "never"],
  "tls-bad-signature": ["site", "never"],
  "tls-downgrade": ["site", "never"],
  "tls-protocol": ["site", "never"],
  "tls-unsupported": ["site", "never"],
  // HTTP
  "http-decoding": ["site", "never"],
  "http-headers-too-large": ["site", "never"],
  "http-protocol": ["site", "never"],
  "http-redirect": ["site", "never"],
  "http-status": ["site", "never"],
  "integrity-mismatch": ["site", "never"],
  "websocket-handshake": ["site", "never"],
  "websocket-protocol": ["site", "never"],
  // Onion services, and files among peers
  "file-not-found": ["site", "later"],
  "onion-address-invalid": ["site", "never"],
  "onion-address-v2": ["site", "never"],
  "onion-key-missing": ["site", "never"],
  "onion-key-wrong": ["site", "never"],
  "onion-not-for-exits": ["site", "never"],
  "onion-offline": ["site", "later"],
  "onion-publish-failed": ["relay", "later"],
  "onion-unreachable": ["site", "later"],
  // What this device stores or holds
  "download-busy": ["resource", "later"],
  "keys-damaged": ["resource", "never"],
  "keys-too-new": ["resource", "never"],
  "onion-key-conflict": ["resource", "never"],
  "onion-name-busy": ["resource", "later"],
  "storage-failed": ["resource", "later"],
  "storage-full": ["resource", "later"],
  "storage-unavailable": ["resource", "never"],
  "tun-unavailable": ["resource", "never"],
  // Any connection or parser
  "connection-closed": ["unknown", "soon"],
  "http-truncated": ["unknown", "soon"],
  malformed: ["unknown", "never"],
  timeout: ["unknown", "soon"],
  "tls-bad-record": ["unknown", "soon"],
  "tls-truncated": ["unknown", "soon"],
  "too-large": ["unknown", "never"],
};

/** An error from a later release, as another copy of the library may throw, has no row. */
function rowOf({ code }: TorError): readonly [Fault, Retry] {
  return Object.hasOwn(TABLE, code) ? TABLE[code] : ["unknown", "never"];
}

/** An error that is no `TorError` is the caller's abort or a bug, and so is this client's. */
export function faultOf(error: unknown): Fault {
  return error instanceof TorError ? rowOf(error)[0] : "client";
}

export function retryOf(error: unknown): Retry {
  return error instanceof TorError ? rowOf(error)[1] : "never";
}

/** No peer could be had as the first hop. */
export function isPeerFailure(error: unknown): boolean {
  return faultOf(error) === "peer" || faultOf(error) === "peer-network";
}

/** The way to the first relay failed, so nothing is known about that relay. */
export function isTransportFailure(error: unknown): boolean {
  return faultOf(error) === "transport" || isPeerFailure(error);
}

/** It lies on this client's side of the network, and so says nothing about any relay, site or service. */
export function isLocalFailure(error: unknown): boolean {
  return isTransportFailure(error) || ["client", "directory", "guards"].includes(faultOf(error));
}

/** The network is out of reach, and may come back. */
export function isOffline(error: unknown): boolean {
  return isLocalFailure(error) && retryOf(error) !== "never";
}
