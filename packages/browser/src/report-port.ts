/** Carries a client's events from the worker to the page. */

import { type Deferred, deferred } from "@tearless/base";
import type { Report } from "@tearless/client/facade";

/** An event, or the echo of the page's marker. */
type Message = Parameters<Report> | null;

/** In the worker. */
export function sendReports(port: MessagePort): Report {
  port.onmessage = () => port.postMessage(null);
  return (name, value) => port.postMessage([name, value]);
}

/**
 * In the page. Answers to calls come on another port, and can overtake events. The function that is returned resolves
 * when all that the worker had reported by then has come.
 */
export function receiveReports(port: MessagePort, report: Report): () => Promise<void> {
  const markers: Deferred<void>[] = [];
  port.onmessage = ({ data }: MessageEvent<Message>) => (data ? report(...data) : markers.shift()?.resolve());
  return () => {
    const marker = deferred();
    markers.push(marker);
    port.postMessage(null);
    return marker.promise;
  };
}
