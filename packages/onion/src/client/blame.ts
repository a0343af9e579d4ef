/** Tells the failures that another relay might not have from those that would meet any attempt. */

import { hasCode, TorError } from "@tearless/base";

/** Whether it lies with this client, its bridge or its guards, and so says nothing about the service. */
export function isOwnFailure(error: unknown): boolean {
  return (
    !(error instanceof TorError) ||
    /^(bridge|consensus)-/.test(error.code) ||
    hasCode(
      error,
      "bad-argument",
      "client-closed",
      "clock-skew",
      "directory-incomplete",
      "guards-unreachable",
      "ice-failed",
      "offline",
      "peer-list-invalid",
      "peer-unreachable",
      "protocol-unsupported",
      "webrtc-unavailable",
      "worker-failed",
    )
  );
}
