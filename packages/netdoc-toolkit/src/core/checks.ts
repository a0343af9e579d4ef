/** Makes the results of checks, in the same words for every type of document. */

import { hasCode } from "@tearless/base";
import { formatTime } from "@tearless/netdoc";
import type { Check } from "./document.ts";
import type { Context } from "./format.ts";
import { conversionNote } from "./repair.ts";
import type { DocumentText } from "./text.ts";

export type Verdict = Omit<Check, "name">;

export const good = (detail: string): Verdict => ({ status: "good", detail });
export const bad = (detail: string): Verdict => ({ status: "bad", detail });
export const unchecked = (detail: string): Verdict => ({ status: "unchecked", detail });

/** A check that needs a missing or malformed line is bad. `name` is in lower case, with hyphens. */
export async function check(name: string, run: () => Verdict | Promise<Verdict>): Promise<Check> {
  try {
    return { name, ...(await run()) };
  } catch (error) {
    if (!hasCode(error, "malformed")) throw error;
    return { name, ...bad(error.message) };
  }
}

/** For a signature or digest over the document's text. It adds any sign that the file was converted. */
export function altered(text: DocumentText, detail: string): Verdict {
  return bad(detail + conversionNote(text.piece));
}

/** For a signature over the document's text. `signer` is as in "the identity key". */
export function signedBy(text: DocumentText, signer: string, holds: boolean): Verdict {
  return holds ? good(`Signed by ${signer}.`) : altered(text, `The signature by ${signer} does not match the text.`);
}

/** `what` is as in "The certificate". Unless a time was named, having expired is neither a pass nor a failure. */
export function validity(context: Context, what: string, period: { from?: number; until: number }): Verdict {
  const { from = Number.NEGATIVE_INFINITY, until } = period;
  const [now, end] = [`${formatTime(context.now)} UTC`, `${formatTime(until)} UTC`];
  if (context.now < from) return bad(`${what} is valid from ${formatTime(from)} UTC, and not yet at ${now}.`);
  if (context.now <= until) return good(`${what} is valid until ${end}.`);
  return context.isTimeGiven
    ? bad(`${what} expired at ${end}, before ${now}.`)
    : unchecked(`${what} expired at ${end}, and is taken as archived. Name a time to have its dates judged.`);
}
