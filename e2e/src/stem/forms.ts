/** We give bytes as base64 without padding. These are the forms in which stem gives them. */

export function padded(base64: string | undefined): string | undefined {
  return base64 && Buffer.from(base64, "base64").toString("base64");
}

/** Upper case. */
export function hex(base64: string | undefined): string | undefined {
  return base64 && Buffer.from(base64, "base64").toString("hex").toUpperCase();
}

export function pem(type: string, base64: string | undefined): string | undefined {
  return base64 && `-----BEGIN ${type}-----\n${padded(base64)?.replace(/.{64}(?=.)/g, "$&\n")}\n-----END ${type}-----`;
}
