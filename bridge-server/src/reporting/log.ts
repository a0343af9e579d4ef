/** The bridge's log: JSON lines on stderr, about the bridge and never about a visitor. */

import { messageOf, TorError } from "@tearless/base";
import pino, { type Logger } from "pino";

export function createLog(level: string): Logger {
  const formatters = { level: (label: string) => ({ level: label }) };
  return pino(
    { level, base: null, formatters, timestamp: pino.stdTimeFunctions.isoTime },
    pino.destination({ dest: 2, sync: true }),
  );
}

const IP_ADDRESS = /(?:\[[\da-f:.]+\]|(?:[\da-f]{0,4}:){2,7}[\da-f.]*|\d{1,3}(?:\.\d{1,3}){3})(?::\d+)?/gi;
const TIME_OF_DAY = /^\d\d:\d\d:[\d.]+$/;

/** The fields to log for an error. Errors carry addresses, in their properties and in their text; these do not. */
export function describeError(error: unknown): { code?: string; error: string } {
  const text = messageOf(error).replace(IP_ADDRESS, (match) => (TIME_OF_DAY.test(match) ? match : "[address]"));
  return error instanceof TorError ? { code: error.code, error: text } : { error: text };
}
