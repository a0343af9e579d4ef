/** The whole bridge: the server and perhaps an onion router, fed with a verified directory. */

import { deferred, TorError } from "@tearless/base";
import { parseNetwork, publicNetwork } from "@tearless/netdoc";
import { feedDirectory } from "./directory-feed.ts";
import { createLog, describeError } from "./log.ts";
import { liftedForTesting, settingsOf } from "./options.ts";
import type { Bridge, BridgeOptions } from "./public.ts";
import { type BridgeRouter, openRouter, routerAddressOf } from "./router.ts";
import { serve } from "./server.ts";

export async function startBridge({ network: torrc, ...options }: BridgeOptions = {}): Promise<Bridge> {
  const settings = settingsOf(options);
  const network = torrc === undefined ? publicNetwork() : parseNetwork(torrc);
  if (network.testing) Object.assign(settings.limits, liftedForTesting(options.limits));
  const log = createLog(settings.logLevel);
  const host = settings.router && routerAddressOf(settings, network);
  const server = await serve(settings, log, network);
  let router: BridgeRouter | undefined;
  if (settings.router && host) {
    router = await openRouter({
      network,
      dataDirectory: settings.router.dataDirectory,
      ipv4: { host, port: Number(new URL(server.url).port || (settings.tls ? 443 : 80)) },
      queuedBytes: settings.limits.bufferedBytes,
      log,
      dial: server.dialForRouter,
    }).catch(async (error: unknown) => {
      await server.close();
      throw error;
    });
    server.attach(router);
  }
  const ready = deferred();
  let closed = false;
  let stopped: Promise<void> | undefined;

  const feed = feedDirectory({
    network,
    onDirectory: router?.update,
    async publish(directory) {
      await server.publish(directory);
      if (!directory.bundle || closed) return;
      const { bytes, validUntil } = directory.bundle;
      const facts = { orPorts: directory.targets.size, bytes: bytes.length, validUntil: new Date(validUntil) };
      log.info(facts, "Serving a new directory");
      ready.resolve();
    },
    onError(error) {
      server.metrics.directoryFailed();
      log.warn(describeError(error), "Cannot update the directory");
    },
  });
  log.info("Started");

  return {
    url: server.url,
    fingerprint: router?.fingerprint,
    listKey: server.listKey,
    ready: () => ready.promise,
    close() {
      if (!closed) {
        closed = true;
        log.info("Stopping");
        ready.reject(new TorError("directory-unavailable", "The bridge was closed before it had a directory."));
        feed.close();
      }
      stopped ??= server.close().finally(() => router?.close());
      return stopped;
    },
  };
}
