/** `tearless tun`: a node of the IP overlay, until a signal comes. */

import { type Bytes, type Endpoint, isLoopback, parseEndpoint, parseIp, TorError } from "@tearless/base";
import { checkDeviceName, describeNode, gatherPeers, loadKey, runNode } from "@tearless/node/tun";
import { type Command, InvalidArgumentError, Option } from "commander";
import { addClientOptions, type ClientFlags, collect, runClient } from "./client-options.ts";

const DEFAULT_DNS = "127.0.0.1:9253";
const EXAMPLES = `
It prints one line of JSON when other nodes can reach it: onion, ip, name,
device and dns. SIGUSR2 makes it report its packet counts on stderr.
It needs Linux and CAP_NET_ADMIN, and exits with 8 if it gets no device.

Examples:
  tearless tun --print-address                  # on each machine
  tearless tun --peer office=ADDRESS.onion      # each lists the other
  ping office.tearless.home.arpa                # once your resolver asks --dns`;

interface TunFlags extends ClientFlags {
  peer?: string[];
  peerFile?: string;
  anyone?: true;
  device: string;
  dns: Endpoint | false;
  printAddress?: true;
}

function parseDns(text: string): Endpoint {
  const endpoint = parseEndpoint(text.replace(/^localhost:/i, "127.0.0.1:"));
  if (endpoint) return endpoint;
  throw new InvalidArgumentError("Give an IP address and a port, such as 127.0.0.1:53 or [::1]:53.");
}

async function run(flags: TunFlags): Promise<void> {
  await runClient(flags, async (session) => {
    const { dataDirectory, progress, signal } = session;
    if (flags.printAddress) return console.log(JSON.stringify(describeNode(await loadKey(dataDirectory, signal))));

    const device = checkDeviceName(flags.device);
    const peers = await gatherPeers(flags.peer ?? [], flags.peerFile);
    if (peers.length === 0 && !flags.anyone) {
      const mend =
        "Give --peer ADDRESS for each node that may, or --anyone. --print-address shows this node's address.";
      throw new TorError("bad-argument", `Nobody could send to this node. ${mend}`);
    }
    const log = (message: string): void => {
      progress.clear();
      console.error(`tearless: ${message}`);
    };
    const dns = flags.dns || undefined;
    const identity = await loadKey(dataDirectory, signal);
    let report = (): void => {};
    await runNode(
      session,
      {
        identity,
        peers,
        anyone: !!flags.anyone,
        device,
        dns,
        log,
        onDevice(counts) {
          report = () => log(`Counts: ${JSON.stringify(counts)}`);
          process.on("SIGUSR2", report);
          if (flags.anyone)
            log("Anyone who knows this node's onion address can reach every program that listens on [::].");
          if (dns && !isLoopback(parseIp(dns.host) as Bytes))
            log("Whoever can reach --dns can learn this node's peers.");
        },
        onReady(facts) {
          progress.clear();
          console.log(JSON.stringify({ ...describeNode(identity), device, ...facts }));
        },
      },
      signal,
    );
    report();
  });
}

export function addTunCommand(program: Command): void {
  const command = program
    .command("tun")
    .description("Make a network device whose IPv6 packets go to other nodes through Tor. It carries nothing else.")
    .option("--peer <[name=]address>", "the onion address of a node that may send; repeat it for more", collect)
    .option("--peer-file <file>", "more peers, one on each line")
    .option("--anyone", "let any node send")
    .option("--device <name>", "the TUN device", "tearless0")
    .addOption(
      new Option("--dns <host:port>", "where to answer for names under tearless.home.arpa")
        .argParser(parseDns)
        .default(parseDns(DEFAULT_DNS), DEFAULT_DNS),
    )
    .option("--no-dns", "answer for no names")
    .option("--print-address", "print this node's addresses and exit; it needs no privilege")
    .addHelpText("after", EXAMPLES);
  addClientOptions(command).action(run);
}
