/** Says what is wrong with a run. */

import { SECOND } from "@tearless/base";
import { siteSha256 } from "@tearless/devnet";
import { MIN_SAMPLES, trendsOf } from "./flatness.ts";
import { type Call, failureOf, type RunRecord, succeeded } from "./record.ts";

/** The longest documented wait, for a response's head or a file's next piece, is 5 minutes. */
export const CALL_BOUND = 330 * SECOND;
const MIN_SUCCESS = 0.5;

function faultOf(call: Call): string | undefined {
  const { outcome, start, end, size } = call;
  if (outcome === undefined || end === undefined) return "was still pending at the end";
  if (end - start > CALL_BOUND) return `did not settle within ${CALL_BOUND / SECOND} s`;
  if (outcome === "tab killed") return undefined;
  const { body, failure } = outcome;
  if (body && body.sha256 !== siteSha256(body.length)) return `got a wrong byte among ${body.length}`;
  if (succeeded(call) && body?.length !== size) return `took ${body?.length} bytes for a whole body of ${size}`;
  return failure && !failure.code ? `failed with something that is no TorError: ${failure.text}` : undefined;
}

export function lanesNotBack({ lanes, calls, healed }: RunRecord): RunRecord["lanes"] {
  const since = calls.filter((call) => call.start >= healed && succeeded(call));
  return lanes.filter(({ kind, lane }) => !since.some((call) => call.kind === kind && call.lane === lane));
}

export function* judge(record: RunRecord): Generator<string> {
  yield* record.errors;
  for (const call of record.calls) {
    const fault = faultOf(call);
    if (fault) yield `${call.kind} (${call.lane}), begun at ${call.start / SECOND} s, ${fault}.`;
  }
  for (const { kind, lane } of lanesNotBack(record)) yield `${kind} (${lane}) did not work again after the faults.`;
  for (const kind of new Set(record.lanes.map(({ kind }) => kind))) {
    const calls = record.calls.filter((call) => call.kind === kind);
    const [good, bad] = [calls.filter(succeeded).length, calls.filter(failureOf).length];
    if (good < MIN_SUCCESS * (good + bad)) yield `${kind} succeeded in only ${good} of ${good + bad} calls.`;
  }
  for (const [place, samples] of record.samples) {
    if (samples.length < MIN_SAMPLES) yield `${place} was measured only ${samples.length} times.`;
    else
      for (const { measure, early, late, limit } of trendsOf(samples)) {
        if (!(late <= limit)) yield `${place}: ${measure} grew from ${early} to ${late}, and the limit is ${limit}.`;
      }
  }
}
