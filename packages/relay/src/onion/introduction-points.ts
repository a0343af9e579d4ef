/** The introduction role: it passes a client's request to a service's circuit (rend-spec-v3, sections 3.1 and 3.2). */

import { type Bytes, hasCode } from "@tearless/base";
import { encode, toHex } from "@tearless/crypto";
import { type ConsensusParameter, DestroyReason, violation } from "@tearless/protocol";
import {
  decode,
  IntroduceStatus,
  introduce1,
  introduceAck,
  introEstablished,
  OnionCommand,
  verifyEstablishIntro,
} from "@tearless/protocol/onion";
import type { OnionStats } from "../stats.ts";
import { IntroductionRate } from "./introduction-rate.ts";
import { countEvent, type RoleCircuit } from "./role.ts";

/** What a CGO cell holds. It applies under any cipher, or a client could find out which one the service uses. */
const MAX_INTRODUCTION_LENGTH = 490;

/** As in C tor, a service that is over its limit looks like one that is not there. */
const STATUS = {
  introductionPassed: IntroduceStatus.success,
  introductionMalformed: IntroduceStatus.badFormat,
  introductionUnknown: IntroduceStatus.unknownService,
  introductionLimited: IntroduceStatus.unknownService,
} as const;

interface Point {
  readonly circuit: RoleCircuit;
  readonly rate: IntroductionRate;
}

function authKeyOf(data: Bytes): Bytes | undefined {
  try {
    return data.length <= MAX_INTRODUCTION_LENGTH ? decode(introduce1, data).authKey : undefined;
  } catch (error) {
    if (hasCode(error, "tor-protocol")) return undefined;
    throw error;
  }
}

export class IntroductionPoints {
  readonly #parameter: ConsensusParameter;
  readonly #stats: OnionStats;
  /** By authentication key. */
  readonly #points = new Map<string, Point>();
  /** They get no role, because after a refusal C tor extends the same circuit to another introduction point. */
  readonly #introduced = new WeakSet<RoleCircuit>();

  constructor(parameter: ConsensusParameter, stats: OnionStats) {
    this.#parameter = parameter;
    this.#stats = stats;
  }

  /** ESTABLISH_INTRO, from a service. It may be on its first hop, as a single onion service is. */
  establish(circuit: RoleCircuit, data: Bytes): void {
    // Already while the signature is checked, so that one circuit costs one check.
    circuit.assume({ onClosed() {} });
    verifyEstablishIntro(data, circuit.binding)
      .then(({ authKey, limits }) => {
        if (circuit.isOpen)
          this.#register(toHex(authKey), { circuit, rate: new IntroductionRate(limits, this.#parameter) });
      })
      .catch((error: unknown) => circuit.fail(error));
  }

  /** INTRODUCE1, from a client. */
  introduce(circuit: RoleCircuit, data: Bytes): void {
    if (circuit.isFirstHop) throw violation("sent INTRODUCE1 to its first hop");
    if (this.#introduced.has(circuit)) throw violation("sent INTRODUCE1 twice on one circuit");
    this.#introduced.add(circuit);
    const outcome = this.#pass(data);
    countEvent(this.#stats, outcome);
    circuit.tell(OnionCommand.introduceAck, encode(introduceAck, STATUS[outcome]));
  }

  #register(key: string, point: Point): void {
    const older = this.#points.get(key);
    if (older) {
      countEvent(this.#stats, "introductionReplaced");
      older.circuit.close(DestroyReason.finished);
    }
    this.#points.set(key, point);
    this.#stats.introductionPoints++;
    point.circuit.assume({
      onClosed: () => {
        this.#points.delete(key);
        this.#stats.introductionPoints--;
      },
    });
    countEvent(this.#stats, "introductionEstablished");
    point.circuit.tell(OnionCommand.introEstablished, encode(introEstablished, undefined));
  }

  #pass(data: Bytes): keyof typeof STATUS {
    const authKey = authKeyOf(data);
    if (!authKey) return "introductionMalformed";
    const point = this.#points.get(toHex(authKey));
    if (!point) return "introductionUnknown";
    // No flow control covers these, so a flood would otherwise fill the queue, and that closes the service's circuit.
    if (point.circuit.isCongested || !point.rate.admit(performance.now())) return "introductionLimited";
    point.circuit.tell(OnionCommand.introduce2, data);
    return "introductionPassed";
  }
}
