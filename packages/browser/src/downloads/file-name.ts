/** A file's name from its response or URL, made safe for any file system and for showing. */

import { fromByteString, utf8 } from "@tearless/crypto";

/** File systems allow 255 bytes, and browsers add to a name while they save. */
const MAX_NAME_LENGTH = 200;
const PARAMETER = /(?:^|;)\s*([^\s;="]+)\s*=\s*(?:"((?:[^"\\]|\\.)*)"?|([^;]*))/g;
/** Controls, and what is invisible or reorders text, as in a name that shows "exe.png" for "gnp.exe". */
const UNSEEN = /[\p{Cc}\p{Cf}\p{Cs}\p{Default_Ignorable_Code_Point}]/gu;
const WINDOWS_DEVICE = /^(con|prn|aux|nul|conin\$|conout\$|(com|lpt)[\d¹²³]) ?(\.|$)/i;

function unescapeBytes(text: string): string {
  return text.replace(/%([\da-f]{2})/gi, (_, hex: string) => String.fromCharCode(Number.parseInt(hex, 16)));
}

function decodeUtf8(bytes: string): string | undefined {
  try {
    return new TextDecoder("utf-8", { fatal: true }).decode(fromByteString(bytes));
  } catch {
    return undefined;
  }
}

/** Servers send UTF-8, raw or escaped, where the standard has only Latin-1. */
function decodeLoosely(bytes: string): string {
  return decodeUtf8(unescapeBytes(bytes)) ?? bytes;
}

/** RFC 8187, section 3.2. */
function decodeExtended(value: string): string | undefined {
  const [, charset, escaped] = /^(utf-8|iso-8859-1)'[^']*'(.*)$/i.exec(value) ?? [];
  if (!charset || !escaped) return undefined;
  return /^utf/i.test(charset) ? decodeUtf8(unescapeBytes(escaped)) : unescapeBytes(escaped);
}

function shorten(name: string): string {
  if (utf8(name).length <= MAX_NAME_LENGTH) return name;
  const extension = /\.[a-z\d]{1,16}$/i.exec(name)?.[0] ?? "";
  const { read } = new TextEncoder().encodeInto(name, new Uint8Array(MAX_NAME_LENGTH - extension.length));
  // Cutting must not give the name an extension that it did not have.
  const stem = name.slice(0, read).trimEnd();
  return extension ? stem + extension : stem.replaceAll(".", "_");
}

/** Empty if nothing is left. */
export function safeName(name: string): string {
  const plain = (name.split(/[/\\]/).pop() ?? "")
    .replace(UNSEEN, "")
    .replace(/[<>:"|?*]/g, "_")
    .replace(/\s+/g, " ");
  const trimmed = /[^. ](?:.*[^. ])?/.exec(plain)?.[0] ?? "";
  return shorten(WINDOWS_DEVICE.test(trimmed) ? `_${trimmed}` : trimmed);
}

/** RFC 6266, section 4.3. */
export function fileName(url: string, disposition?: string | null): string {
  const parameters = new Map<string, string>();
  for (const [, key = "", quoted, bare = ""] of (disposition ?? "").slice(0, 4096).matchAll(PARAMETER)) {
    const name = key.toLowerCase();
    if (!parameters.has(name)) parameters.set(name, quoted?.replace(/\\(["\\])/g, "$1") ?? bare.trim());
  }
  const { pathname, hostname } = new URL(url);
  return (
    safeName(decodeExtended(parameters.get("filename*") ?? "") ?? "") ||
    safeName(decodeLoosely(parameters.get("filename") ?? "")) ||
    safeName(decodeLoosely(pathname)) ||
    // With its dots, a host such as example.com would be a program to Windows.
    safeName(hostname.replaceAll(".", "-")) ||
    "download"
  );
}
