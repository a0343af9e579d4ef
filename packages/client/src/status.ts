/** Words how the client is doing, from the progress of its directory and the outcome of its builds. */

import { hasCode, messageOf } from "@tearless/base";
import type { BuildObserver, PathRequest } from "@tearless/circuits";
import type { Report, Status } from "./api.ts";

export class StatusReporter implements BuildObserver {
  readonly #report: Report;
  #stage: Status["stage"] = "starting";

  constructor(report: Report) {
    this.#report = report;
  }

  get stage(): Status["stage"] {
    return this.#stage;
  }

  onDirectoryProgress(fraction: number): void {
    this.#set("directory", 0.05 + fraction * 0.75, "Loading the list of relays.");
  }

  onBuilding({ rules }: PathRequest): void {
    if (this.#stage !== "ready" && !rules) this.#set("circuit", 0.85, "Building a circuit.");
  }

  onBuilt(): void {
    if (this.#stage !== "ready") this.#set("ready", 1, "Connected to the Tor network.");
  }

  /** One call's constraints or port say nothing about a client that works. */
  onFailure(error: unknown, { rules }: PathRequest, hadDirectory: boolean): void {
    const isImpossible =
      hasCode(error, "no-path") || (!!rules && hadDirectory && hasCode(error, "directory-incomplete"));
    const isCallsFault = this.#stage === "ready" ? rules || isImpossible : rules && isImpossible;
    if (!isCallsFault) this.#set("failed", 0, messageOf(error));
  }

  #set(stage: Status["stage"], progress: number, message: string): void {
    this.#stage = stage;
    this.#report("status", { stage, progress, message });
  }
}
