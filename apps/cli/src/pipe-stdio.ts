/** Joins stdin and stdout to a Tor stream. */

import { constants } from "node:os";
import { abortable, type ByteStream, type Endpoint, hasCode, messageOf, SECOND, sleep, TorError } from "@tearless/base";
import type { ClientSession } from "./client-options.ts";
import { openOutput } from "./fetch-output.ts";

/** Nothing confirms the last cells of a stream, and relays drop those that they hold when our link goes. */
const DELIVERY_TIME = 3 * SECOND;

/** Whether all of stdin has left. If the stream has ended first, its reader learns why. */
async function sendStdin(stream: ByteStream): Promise<boolean> {
  const succeeds = (work: Promise<void> | undefined): Promise<boolean> =>
    Promise.resolve(work).then(
      () => true,
      () => false,
    );
  try {
    for await (const chunk of process.stdin.iterator({ destroyOnReturn: false })) {
      if (!(await succeeds(stream.write(new Uint8Array(chunk))))) return false;
    }
  } catch (cause) {
    stream.close(new TorError("storage-failed", `Cannot read stdin (${messageOf(cause)}).`, { cause }));
    return false;
  }
  return succeeds(stream.flush?.());
}

function broken(cause: unknown): unknown {
  if (hasCode(cause, "storage-failed")) return cause;
  return new TorError("connection-closed", `The stream broke before its end. ${messageOf(cause)}`, { cause });
}

async function carry(stream: ByteStream, quitAfter: number | undefined, signal: AbortSignal): Promise<void> {
  const output = await openOutput("-");
  let [isSent, isWaiting, hasQuit] = [false, false, false];
  let silence: ReturnType<typeof setTimeout> | undefined;
  const quit = (): void => {
    hasQuit = true;
    stream.close();
  };
  // Time spent on a slow stdout is no silence of the far side.
  const timeSilence = (): void => {
    if (isSent && isWaiting && quitAfter !== undefined) silence = setTimeout(quit, quitAfter);
  };
  void sendStdin(stream).then((isWhole) => {
    isSent = isWhole;
    timeSilence();
  });
  for (;;) {
    isWaiting = true;
    timeSilence();
    const chunk = await stream
      .read()
      .catch((error: unknown) => (hasQuit ? undefined : Promise.reject(broken(error))))
      .finally(() => {
        isWaiting = false;
        clearTimeout(silence);
      });
    if (!chunk) break;
    await abortable(output.write(chunk), signal);
  }
  if (hasQuit) await sleep(DELIVERY_TIME, signal);
}

/** `quitAfter` is in milliseconds. */
export async function joinStdio(
  target: Endpoint,
  quitAfter: number | undefined,
  session: ClientSession,
): Promise<void> {
  const { tor, openStream, signal, progress } = session;
  const stopShowing = tor.on("status", ({ stage }) => stage === "ready" && progress.show("Connecting."));
  const { stream } = await openStream({ ...target, signal }).finally(stopShowing);
  // From the first byte on, the terminal is ssh's.
  progress.clear();
  try {
    await carry(stream, quitAfter, signal);
  } catch (error) {
    if (!hasCode(error, "storage-failed") || (error.cause as NodeJS.ErrnoException)?.code !== "EPIPE") throw error;
    process.exitCode = 128 + constants.signals.SIGPIPE;
  } finally {
    stream.close();
    process.stdin.destroy();
  }
}
