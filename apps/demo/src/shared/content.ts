/** Works out what a body is, from its bytes and its Content-Type. */

/** Only these become images. SVG is a document that can hold scripts, so it is shown as text. */
const RASTERS: readonly (readonly [type: string, signature: RegExp])[] = [
  ["image/png", /^\x89PNG\r\n/],
  ["image/jpeg", /^\xff\xd8\xff/],
  ["image/gif", /^GIF8[79]a/],
  ["image/webp", /^RIFF.{4}WEBP/s],
  ["image/avif", /^.{4}ftypavi[fs]/s],
  ["image/x-icon", /^\0\0.\0.\0/s],
];

function opening(bytes: Uint8Array): string {
  return String.fromCharCode(...bytes.subarray(0, 1024));
}

/** The server's word is not taken for it. */
export function rasterType(bytes: Uint8Array): string | undefined {
  const start = opening(bytes);
  return RASTERS.find(([, signature]) => signature.test(start))?.[0];
}

function decoderFor(start: string, contentType: string): TextDecoder {
  const labels = [
    start.startsWith("\xef\xbb\xbf") && "utf-8",
    start.startsWith("\xff\xfe") && "utf-16le",
    start.startsWith("\xfe\xff") && "utf-16be",
    /;\s*charset\s*=\s*"?([\w:.-]+)/i.exec(contentType)?.[1],
    /html|xml/i.test(contentType) && /<(?:meta[^>]+charset|\?xml[^>]+encoding)\s*=\s*["']?([\w:.-]+)/i.exec(start)?.[1],
  ];
  for (const label of labels) {
    try {
      if (label) return new TextDecoder(label);
    } catch {
      // An unknown label counts as none.
    }
  }
  return new TextDecoder();
}

/** Nothing if it is not text. Unless the body is `whole`, a character that is cut in two is left out. */
export function decodeText(
  bytes: Uint8Array,
  contentType: string,
  whole: boolean,
): { text: string; encoding: string } | undefined {
  const decoder = decoderFor(opening(bytes), contentType);
  const text = decoder.decode(bytes, { stream: !whole });
  const sample = text.slice(0, 4096);
  const controls = sample.match(/(?![\t\n\f\r])\p{Cc}/gu)?.length ?? 0;
  return controls > sample.length / 16 ? undefined : { text, encoding: decoder.encoding };
}

export type JsonToken = readonly [kind: "key" | "string" | "literal" | "plain", text: string];

const DEEPEST_INDENT = 16;

/** Indents JSON without rewriting its values: parsing and printing would round large numbers. */
export function layOutJson(text: string): JsonToken[] | undefined {
  try {
    if (typeof JSON.parse(text) !== "object") return undefined;
  } catch {
    return undefined;
  }
  const words = text.match(/"(?:[^"\\]|\\.)*"|\{\s*\}|\[\s*\]|[{}[\],:]|[^\s{}[\],:]+/g) ?? [];
  let depth = 0;
  const newLine = (step: number): string => {
    depth += step;
    return `\n${"  ".repeat(Math.min(depth, DEEPEST_INDENT))}`;
  };
  return words.map((word, index): JsonToken => {
    if (word === "{" || word === "[") return ["plain", word + newLine(1)];
    if (word === "}" || word === "]") return ["plain", newLine(-1) + word];
    if (word === ",") return ["plain", word + newLine(0)];
    if (word === ":") return ["plain", ": "];
    if (word.startsWith('"')) return [words[index + 1] === ":" ? "key" : "string", word];
    return /^[{[]/.test(word) ? ["plain", word.replace(/\s/g, "")] : ["literal", word];
  });
}
