/** The introduction role: it passes a client's request to a service's circuit (rend-spec-v3, sections 3.1 and 3.2). */

import { type Bytes, DAY, hasCode, INT32_MAX, SECOND, TokenBucket } from "@tearless/base";
import { encode, toHex } from "@tearless/crypto";
import { type ConsensusParameter, DestroyReason, violation } from "@tearless/protocol";
import {
  decode,
  IntroduceStatus,
  type IntroductionLimits,
  introduce1,
  introduceAck,
  introEstablished,
  OnionCommand,
  verifyEstablishIntro,
} from "@tearless/protocol/onion";
import type { OnionStats } from "../common/stats.ts";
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

interface IntroductionPoint {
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
  readonly #byAuthKey = new Map<string, IntroductionPoint>();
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

  #register(key: string, introductionPoint: IntroductionPoint): void {
    const older = this.#byAuthKey.get(key);
    if (older) {
      countEvent(this.#stats, "introductionReplaced");
      older.circuit.close(DestroyReason.finished);
    }
    this.#byAuthKey.set(key, introductionPoint);
    this.#stats.introductionPoints++;
    introductionPoint.circuit.assume({
      onClosed: () => {
        this.#byAuthKey.delete(key);
        this.#stats.introductionPoints--;
      },
    });
    countEvent(this.#stats, "introductionEstablished");
    introductionPoint.circuit.tell(OnionCommand.introEstablished, encode(introEstablished, undefined));
  }

  #pass(data: Bytes): keyof typeof STATUS {
    const authKey = authKeyOf(data);
    if (!authKey) return "introductionMalformed";
    const introductionPoint = this.#byAuthKey.get(toHex(authKey));
    if (!introductionPoint) return "introductionUnknown";
    // No flow control covers these, so a flood would otherwise fill the queue, and that closes the service's circuit.
    if (introductionPoint.circuit.isCongested || !introductionPoint.rate.admit(performance.now()))
      return "introductionLimited";
    introductionPoint.circuit.tell(OnionCommand.introduce2, data);
    return "introductionPassed";
  }
}

/** How fast introductions may go to one service (rend-spec-v3, section 3.1.1.1). */
export class IntroductionRate {
  readonly #asked: IntroductionLimits | undefined;
  readonly #parameter: ConsensusParameter;
  #current: (IntroductionLimits & { readonly bucket: TokenBucket }) | undefined;

  /** `asked` is from the service's DOS_PARAMS extension. Without it, the latest consensus decides. */
  constructor(asked: IntroductionLimits | undefined, parameter: ConsensusParameter) {
    this.#asked = asked;
    this.#parameter = parameter;
  }

  /** Whether one more may go now. If so, it is counted. */
  admit(now: number): boolean {
    const limit = this.#limit();
    if (!limit) return true;
    const { rate, burst } = limit;
    if (this.#current?.rate !== rate || this.#current.burst !== burst) {
      // A bucket cannot have a rate of zero, which a consensus may state.
      const bucket = rate > 0 ? new TokenBucket(rate, SECOND, burst) : new TokenBucket(1, DAY, burst);
      this.#current = { rate, burst, bucket };
    }
    const { bucket } = this.#current;
    if (bucket.wait(1, now) > 0) return false;
    bucket.spend(1, now);
    return true;
  }

  #limit(): IntroductionLimits | undefined {
    if (this.#asked) return this.#asked.rate > 0 ? this.#asked : undefined;
    if (this.#parameter("HiddenServiceEnableIntroDoSDefense", 0, 0, 1) === 0) return undefined;
    return {
      rate: this.#parameter("HiddenServiceEnableIntroDoSRatePerSec", 25, 0, INT32_MAX),
      burst: this.#parameter("HiddenServiceEnableIntroDoSBurstPerSec", 200, 0, INT32_MAX),
    };
  }
}
