/** How fast introductions may go to one service (rend-spec-v3, section 3.1.1.1). */

import { DAY, INT32_MAX, SECOND, TokenBucket } from "@tearless/base";
import type { ConsensusParameter } from "@tearless/protocol";
import type { IntroductionLimits } from "@tearless/protocol/onion";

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
