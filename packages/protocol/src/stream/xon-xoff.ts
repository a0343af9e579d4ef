/** A stream's flow control under congestion control: XOFF stops the peer, and XON names a rate (proposal 324, section 4). */

import { INT32_MAX, SECOND } from "@tearless/base";
import { type Codec, encode, Reader } from "@tearless/crypto";
import type { ConsensusParameter } from "../parameters.ts";
import { formatV0, formatV1, RelayCommand, type RelayMessage } from "../relay-cell/relay-message.ts";
import { violation } from "../violation.ts";
import type { StreamFlowControl, StreamPort } from "./flow-control.ts";
import { movingAverage } from "./round-trips.ts";

/** Cells come in bursts, so the reader has this many milliseconds to catch up, unless it is far behind. */
const XOFF_GRACE = 5;
const FAR_BEHIND = 4;
/**
 * XOFF overtakes no SENDME, so an honest peer sends at most one congestion window after it. This is 16 MB: over six
 * times the window at which slow start ends, and a second's worth at 130 Mbit/s.
 */
export const MAX_CELLS_AFTER_XOFF = 32_768;
/**
 * A stream that has used up its rate waits until it has earned this many bytes, or for 100 ms. C tor takes a burst of
 * over 32 cells for a backlog, and while those come it never raises the rate that it advised.
 */
const PACED_BURST = 4096;
const MAX_PAUSE = 100;

/** Sizes are in bytes. */
export function xonXoffSettings(parameter: ConsensusParameter) {
  return {
    ownLimit: parameter("cc_xoff_client", 500, 1, 10_000) * formatV1.dataLength,
    exitLimit: parameter("cc_xoff_exit", 500, 1, 10_000) * formatV1.dataLength,
    rateSample: parameter("cc_xon_rate", 500, 1, 5000) * formatV0.dataLength,
    changePercent: parameter("cc_xon_change_pct", 25, 1, 99),
    averageCount: parameter("cc_xon_ewma_cnt", 2, 2, 100),
  };
}

export type XonXoffSettings = ReturnType<typeof xonXoffSettings>;

function afterVersion(reader: Reader): Reader {
  return reader.u8() === 0 ? reader : reader.fail("has an unknown version");
}

/** A rate in kB/s, which is bytes a millisecond. Zero means no limit. */
const xon: Codec<number> = {
  read: (reader) => afterVersion(reader).u32(),
  write: (writer, rate) => writer.u8(0).u32(rate),
};

export function xonXoff(settings: XonXoffSettings, port: StreamPort, now: () => number): StreamFlowControl {
  return { ...sending(settings, port, now), ...receiving(settings, port, now) };
}

/** Obeys the peer's XON and XOFF. */
function sending({ ownLimit, exitLimit, rateSample }: XonXoffSettings, port: StreamPort, now: () => number) {
  let sent = 0;
  let xoffs = 0;
  let advisories = 0;
  let isStopped = false;
  let rate = 0;
  /** The bytes that the rate allows now. It holds a second's worth at most. */
  let tokens = Number.POSITIVE_INFINITY;
  let refilledAt = 0;
  let timer: ReturnType<typeof setTimeout> | undefined;

  const refill = (): void => {
    const time = now();
    tokens = rate ? Math.min(tokens + (time - refilledAt) * rate, rate * SECOND) : Number.POSITIVE_INFINITY;
    refilledAt = time;
  };
  /** Cells that our data cannot have caused are a signal. As in Arti, half is enough: the peer's consensus may differ. */
  const checkEarned = (name: string, bytesNeeded: number): void => {
    if (sent < bytesNeeded / 2) throw violation(`sent ${name} too early or too often`);
  };

  return {
    maySend(): boolean {
      if (isStopped || timer !== undefined) return false;
      if (rate) refill();
      if (tokens > 0) return true;
      timer = setTimeout(
        () => {
          timer = undefined;
          port.wake();
        },
        Math.min(PACED_BURST / rate, MAX_PAUSE),
      );
      return false;
    },
    onSent(length: number): void {
      sent += length;
      tokens -= length;
    },
    onMessage({ command, data }: RelayMessage): void {
      const reader = new Reader(data, "A relay's XON or XOFF", "tor-protocol");
      if (command === RelayCommand.xoff) {
        afterVersion(reader);
        if (isStopped) throw violation("sent XOFF twice");
        checkEarned("XOFF", ++xoffs * Math.min(ownLimit, exitLimit));
        isStopped = true;
      } else if (command === RelayCommand.xon) {
        if (!isStopped) checkEarned("XON", ++advisories * rateSample);
        isStopped = false;
        refill();
        rate = xon.read(reader);
        refill();
      } else throw violation(`sent message ${command} on a stream`);
    },
    close: (): void => clearTimeout(timer),
  };
}

/** Tells the peer how fast our reader is. */
function receiving(settings: XonXoffSettings, port: StreamPort, now: () => number) {
  const { ownLimit, rateSample, changePercent, averageCount } = settings;
  /** Set from our XOFF until our XON. */
  let cellsAfterXoff: number | undefined;
  let overLimitSince: number | undefined;
  /** A reader shows its speed only while data waits for it. Unlike in C tor, a pause before that does not count. */
  let drainingSince: number | undefined;
  let drained = 0;
  let rate = 0;
  let advisedRate = 0;

  const measure = (length: number, unread: number): void => {
    const time = now();
    drained += length;
    if (drainingSince !== undefined && drained > rateSample && time > drainingSince) {
      rate = movingAverage(Math.max(Math.floor(drained / (time - drainingSince)), 1), rate, averageCount);
      drained = 0;
      drainingSince = undefined;
    }
    if (unread === 0) {
      drainingSince = undefined;
      if (advisedRate && drained >= rateSample) {
        rate *= 2;
        drained = 0;
      }
    } else if (drainingSince === undefined) {
      drainingSince = time;
      drained = 0;
    }
    rate = Math.min(rate, INT32_MAX);
  };

  return {
    onData(unread: number): void {
      if (cellsAfterXoff !== undefined) {
        if (++cellsAfterXoff > MAX_CELLS_AFTER_XOFF) throw violation("went on sending after it was told to stop");
      } else if (unread > ownLimit) {
        overLimitSince ??= now();
        if (now() - overLimitSince <= XOFF_GRACE && unread <= FAR_BEHIND * ownLimit) return;
        port.send(RelayCommand.xoff, new Uint8Array(1));
        cellsAfterXoff = rate = drained = 0;
        drainingSince = undefined;
      }
    },
    onRead(length: number, unread: number): void {
      if (unread <= ownLimit) overLimitSince = undefined;
      measure(length, unread);
      const hasChanged = advisedRate > 0 && Math.abs(rate - advisedRate) * 100 > changePercent * advisedRate;
      if (cellsAfterXoff === undefined ? !hasChanged : unread > 0) return;
      cellsAfterXoff = undefined;
      advisedRate = rate;
      port.send(RelayCommand.xon, encode(xon, rate));
    },
  };
}
