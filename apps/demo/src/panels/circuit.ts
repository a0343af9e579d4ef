/** Draws the circuit of the latest fetch, hop by hop as it is built, and offers a new identity. */

import type { CircuitInfo, TorClient } from "tearless";
import { byId, element, setText } from "../shared/dom.ts";
import type { PeerSession } from "../shared/peer-session.ts";

const ROLES = [
  ["Guard", "Sees the bridge, but not the site"],
  ["Middle", "Sees only two other relays"],
  ["Exit", "Sees the site, but not you"],
] as const;

const ONION_ROLES = [
  ROLES[0],
  ["Vanguard", "Stays for days, to keep the guard hidden"],
  ["Rendezvous point", "Joins both circuits, and knows neither end"],
] as const;

const NOTES = {
  building: "Building a circuit.",
  open: "Each strand is a layer of Tor's encryption.",
  closed: "This circuit has closed. The next fetch builds another.",
};

export interface CircuitPanel {
  /** A request to this URL has begun or, with its circuit, has been answered. */
  follow(url: URL, viaPeer: boolean, carrier?: CircuitInfo): void;
}

interface Hop {
  kind: "end" | "bridge" | "relay";
  title: string;
  detail?: string | undefined;
  note: string;
  /** On the way to the next. */
  layers?: number;
  present: boolean;
}

function drawHop({ kind, title, detail, note, layers, present }: Hop): HTMLElement {
  const heading = element("p", "hop-title", element("strong", "", title), " ", element("code", "", detail ?? ""));
  const item = element("li", `hop ${kind}${present ? "" : " absent"}`, heading, element("p", "quiet", note));
  if (layers !== undefined) item.dataset.layers = String(layers);
  return item;
}

function isOnion(url: URL | undefined): boolean {
  return /\.onion\.?$/.test(url?.hostname ?? "");
}

function siteNote(url: URL | undefined): string {
  if (!url) return "None yet";
  if (isOnion(url)) return "Its address is its key: only it can read this";
  return url.protocol === "https:"
    ? "Sees the exit; HTTPS hides the content"
    : "Plain HTTP: the exit can read and alter it";
}

/** No Tor relay is on the way to a service among peers. */
function hopsAmongPeers(circuit: CircuitInfo | undefined, url: URL): Hop[] {
  const present = circuit?.state === "open";
  const relays = circuit?.relays ?? [];
  const peers = relays.map(({ nickname, fingerprint }, index): Hop => {
    const note = index === 0 ? "Sees your address, but not the service" : "Sees only other peers";
    const layers = Math.min(relays.length - index, 5);
    return { kind: "relay", title: nickname, detail: fingerprint.slice(0, 8), note, layers, present };
  });
  const layers = Math.min(relays.length + 1, 5);
  return [
    { kind: "end", title: "This tab", note: "Does all the encryption", layers, present: true },
    ...peers,
    { kind: "relay", title: "The service's peers", note: "Chosen by the service", layers: 1, present },
    { kind: "end", title: "Onion service", detail: url.hostname, note: siteNote(url), present },
  ];
}

function hopsOf(circuit: CircuitInfo | undefined, url: URL | undefined, viaPeer: boolean): Hop[] {
  if (viaPeer && url?.hostname.endsWith(".peer.onion")) return hopsAmongPeers(circuit, url);
  const live = circuit !== undefined && circuit.state !== "closed";
  const onion = isOnion(url);
  const relays = (onion ? ONION_ROLES : ROLES).map(([title, note], index): Hop => {
    const relay = circuit?.relays[viaPeer ? index + 1 : index];
    const detail = relay && `${relay.nickname} · ${relay.address}`;
    // The layer that is shared with an onion service lasts all the way.
    const layers = ROLES.length - index - (onion ? 0 : 1);
    return { kind: "relay", title, detail, note, layers, present: live && !!relay };
  });
  const reached = circuit?.state === "open" && !!url && circuit.site !== undefined;
  const layers = onion ? 4 : 3;
  if (onion) {
    const note = "Chosen by the service, and unknown to you";
    relays.push({ kind: "relay", title: "The service's relays", note, layers: 1, present: reached });
  }
  const first = "Sees your address, but not the site";
  const peer = circuit?.relays[0];
  const entry: Hop[] = viaPeer
    ? [
        {
          kind: "relay",
          title: "Peer",
          detail: peer?.fingerprint.slice(0, 8),
          note: first,
          layers,
          present: live && !!peer,
        },
        { kind: "bridge", title: "Bridge", note: "Sees the peer, and that you called it", layers, present: live },
      ]
    : [{ kind: "bridge", title: "Bridge", note: first, layers, present: live }];
  return [
    {
      kind: "end",
      title: "This tab",
      note: "Does all the encryption",
      layers: layers + Number(viaPeer),
      present: true,
    },
    ...entry,
    ...relays,
    {
      kind: "end",
      title: onion ? "Onion service" : "Site",
      detail: url?.hostname,
      note: siteNote(url),
      present: reached,
    },
  ];
}

export function mountCircuit(tor: TorClient, session: PeerSession): CircuitPanel {
  const note = byId("circuit-note");
  let url: URL | undefined;
  let viaPeer = false;
  let carrier: CircuitInfo | undefined;
  /** Downloads may still use these, but no new request will. */
  let retired: Set<number> | undefined;

  function likeliest(): CircuitInfo | undefined {
    const usable = tor.circuits.filter(({ id }) => !retired?.has(id));
    const preemptive = usable.filter(({ site }) => site === undefined);
    const serving = usable.findLast(({ site }) => site !== undefined && site === url?.hostname);
    return serving ?? preemptive.find(({ state }) => state === "open") ?? preemptive[0];
  }

  function draw(): void {
    // On the way to an onion service, other circuits fetch its descriptor and carry the introduction.
    // Among peers, others carry files.
    const isUnclear = viaPeer || isOnion(url);
    const circuit = carrier ?? (isUnclear ? undefined : likeliest());
    byId("hops").replaceChildren(...hopsOf(circuit, url, viaPeer).map(drawHop));
    if (retired && !url) setText(note, "You have a new identity: the next fetch takes a new circuit.");
    else if (!circuit && isUnclear) setText(note, "The circuit shows once the site has answered.");
    else setText(note, circuit ? NOTES[circuit.state] : "There is no circuit yet.");
  }

  /** Each client numbers its own circuits. */
  const updateFrom = (isPeers: boolean) => (circuit: CircuitInfo) => {
    if (isPeers === viaPeer && circuit.id === carrier?.id) carrier = circuit;
    draw();
  };
  tor.on("circuit", updateFrom(false));
  session.onJoin((peers) => peers.on("circuit", updateFrom(true)));
  byId("new-identity").addEventListener("click", async () => {
    const old = new Set(tor.circuits.map(({ id }) => id));
    try {
      await Promise.all([tor.newIdentity(), session.peers?.newIdentity()]);
    } catch {
      return setText(note, "The identity could not be changed. Reload the page.");
    }
    [retired, url, viaPeer, carrier] = [old, undefined, false, undefined];
    draw();
  });
  draw();

  return {
    follow(next, isViaPeer, given) {
      [url, viaPeer] = [next, isViaPeer];
      const client = viaPeer ? session.peers : tor;
      carrier = given && (client?.circuits.find(({ id }) => id === given.id) ?? { ...given, state: "closed" });
      draw();
    },
  };
}
