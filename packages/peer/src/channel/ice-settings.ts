/** The options that say how peers find a way to each other, and their checking. */

import { quote, TorError } from "@tearless/base";
import type { PeerOptions } from "../api.ts";

/** It has the shape of an `RTCConfiguration`. */
export interface IceSettings {
  readonly iceServers: { urls: string[]; username?: string; credential?: string }[];
  readonly iceTransportPolicy: "all" | "relay";
}

/** RFC 7064 and RFC 7065, section 3.1 of each. */
const SERVER_URL = /^(stun|turn)s?:([\w.-]+|\[[\da-f:.]+\])(:\d{1,5})?(\?transport=(udp|tcp))?$/i;

const isTurn = (url: string): boolean => /^turn/i.test(url);

function refuse(problem: string): never {
  throw new TorError("bad-argument", `${problem}.`);
}

export function parseIceSettings({ iceServers = [], iceTransportPolicy = "all" }: PeerOptions): IceSettings {
  if (!Array.isArray(iceServers)) refuse('iceServers must be a list, as in [{ urls: "stun:stun.example" }]');
  if (iceTransportPolicy !== "all" && iceTransportPolicy !== "relay") {
    refuse('iceTransportPolicy must be "all" or "relay"');
  }
  const servers = iceServers.map((server): IceSettings["iceServers"][number] => {
    const urls = [server?.urls].flat().map(String);
    const wrong = urls.find((url) => !SERVER_URL.test(url) || (!isTurn(url) && url.includes("?")));
    if (wrong !== undefined || urls.length === 0) {
      refuse(`An ICE server's URL must be like "stun:HOST:PORT" or "turn:HOST:PORT", not ${quote(wrong ?? "")}`);
    }
    if (!urls.some(isTurn)) return { urls };
    const { username, credential } = server;
    if (typeof username !== "string" || typeof credential !== "string" || !username || !credential) {
      refuse("A TURN server needs a username and a credential");
    }
    return { urls, username, credential };
  });
  if (iceTransportPolicy === "relay" && !servers.some(({ urls }) => urls.some(isTurn))) {
    refuse('iceTransportPolicy "relay" needs a TURN server in iceServers');
  }
  return { iceServers: servers, iceTransportPolicy };
}
