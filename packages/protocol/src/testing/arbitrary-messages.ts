/** Relay messages for property tests: mostly near to sound ones, so that they get past the first check. */

import { utf8 } from "@tearless/crypto";
import fc from "fast-check";
import { mutator } from "../../../base/src/testing/properties.ts";
import { RelayCommand } from "../relay-cell/relay-message.ts";

const SAMPLES = [
  [RelayCommand.begin, [...utf8("site.example:80"), 0, 0, 0, 0, 1]],
  [RelayCommand.data, [1, 2, 3]],
  [RelayCommand.end, [6]],
  [RelayCommand.connected, [203, 0, 113, 7, 0, 0, 1, 0]],
  [RelayCommand.sendme, [1, 0, 20, ...new Uint8Array(20)]],
  [RelayCommand.drop, []],
  [RelayCommand.resolved, [4, 4, 203, 0, 113, 7, 0, 0, 0, 60]],
  [RelayCommand.xoff, [0]],
  [RelayCommand.xon, [0, 0, 0, 0, 9]],
];

const rarely = (usual, rare) => fc.noBias(fc.oneof({ arbitrary: usual, weight: 3 }, { arbitrary: rare, weight: 1 }));

/** Each of `likely` is a command, its data and its stream, and together they make up most of the messages. */
export function arbitraryMessage(likely) {
  const other = fc
    .tuple(rarely(fc.constantFrom(...SAMPLES), fc.tuple(fc.oneof(fc.nat(45), fc.nat(255)), fc.uint8Array())), fc.nat(4))
    .map(([sample, stream]) => [...sample, stream]);
  return fc
    .tuple(
      rarely(fc.constantFrom(...likely), other),
      rarely(
        fc.constant((data) => data),
        mutator,
      ),
    )
    .map(([[command, data, stream], mutate]) => ({
      command,
      stream,
      data: mutate(Uint8Array.from(data)).slice(0, 488),
    }));
}
