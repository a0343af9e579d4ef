/** Carries a client's events from the worker to the page. */

import { SECOND } from "@tearless/base";
import type { Report } from "@tearless/client";

/** An event, or the echo of the page's marker. */
type Message = Parameters<Report> | number;

/** A worker that has ended gives no echo. */
const ECHO_TIME = SECOND;

/** In the worker. */
export function sendReports(port: MessagePort): Report {
  port.onmessage = ({ data }) => port.postMessage(data);
  return (name, value) => port.postMessage([name, value]);
}

/**
 * In the page. Answers to calls come on another port, and can overtake events. The function that is returned resolves
 * when all that the worker had reported by then has come.
 */
export function receiveReports(port: MessagePort, report: Report): () => Promise<void> {
  const waiting = new Map<number, () => void>();
  let lastMarker = 0;
  port.onmessage = ({ data }: MessageEvent<Message>) =>
    typeof data === "number" ? waiting.get(data)?.() : report(...data);
  return () =>
    new Promise((resolve) => {
      const marker = ++lastMarker;
      const end = (): void => {
        clearTimeout(timer);
        waiting.delete(marker);
        resolve();
      };
      const timer = setTimeout(end, ECHO_TIME);
      waiting.set(marker, end);
      port.postMessage(marker);
    });
}
