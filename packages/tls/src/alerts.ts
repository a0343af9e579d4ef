/** Alerts (RFC 8446, section 6): which one a failure sends, and what one from the peer means. */

import { type ErrorCode, TorError } from "@tearless/base";

export const Alert = {
  closeNotify: 0,
  unexpectedMessage: 10,
  badRecordMac: 20,
  recordOverflow: 22,
  handshakeFailure: 40,
  badCertificate: 42,
  unsupportedCertificate: 43,
  certificateExpired: 45,
  illegalParameter: 47,
  unknownCa: 48,
  accessDenied: 49,
  decodeError: 50,
  decryptError: 51,
  protocolVersion: 70,
  insufficientSecurity: 71,
  internalError: 80,
  userCanceled: 90,
  noRenegotiation: 100,
  missingExtension: 109,
  unsupportedExtension: 110,
  unrecognizedName: 112,
  certificateRequired: 116,
  noApplicationProtocol: 120,
} as const;

export type AlertName = keyof typeof Alert;

export const AlertLevel = { warning: 1, fatal: 2 } as const;

class TlsRefusal extends TorError {
  readonly alert: AlertName;

  constructor(alert: AlertName, code: ErrorCode, message: string) {
    super(code, message);
    this.alert = alert;
  }
}

/** Ends the connection through the peer's fault. `problem` goes on from "The TLS peer". */
export function refuse(alert: AlertName, problem: string, code: ErrorCode = "tls-protocol"): never {
  throw new TlsRefusal(alert, code, `The TLS peer ${problem}.`);
}

/** For failures raised by the byte reader and by certificate checks, which know no alerts. */
const ALERT_BY_CODE: Partial<Record<ErrorCode, AlertName>> = {
  "certificate-expired": "certificateExpired",
  "certificate-not-yet-valid": "certificateExpired",
  "certificate-unsupported": "unsupportedCertificate",
  "certificate-untrusted": "unknownCa",
  "tls-protocol": "decodeError",
};

export function alertFor(error: unknown): AlertName {
  if (error instanceof TlsRefusal) return error.alert;
  if (!(error instanceof TorError)) return "internalError";
  return ALERT_BY_CODE[error.code] ?? (error.code.includes("certificate") ? "badCertificate" : "internalError");
}

const ADVICE: Partial<Record<AlertName, string>> = {
  certificateRequired: " It requires a client certificate, and Tearless has none.",
  handshakeFailure: " It may lack ECDHE with AES-GCM or ChaCha20, or require a client certificate.",
  noApplicationProtocol: " It speaks none of the offered application protocols.",
  protocolVersion: " It must support TLS 1.2 or 1.3.",
  unrecognizedName: " It does not serve this host name.",
};

export function nameOf<Name extends string>(table: Record<Name, number>, value: number | undefined): Name | undefined {
  return (Object.keys(table) as Name[]).find((name) => table[name] === value);
}

export function peerAlertError(description: number): TorError {
  const name = nameOf(Alert, description);
  const spelled = name?.replace(/[A-Z]/g, "_$&").toLowerCase() ?? description;
  const advice = (name && ADVICE[name]) ?? "";
  return new TorError("tls-alert", `The TLS peer ended the connection with the alert ${spelled}.${advice}`);
}
