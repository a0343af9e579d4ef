/** Reads the start of a body, and shows it as text or as a picture that can do nothing. */

import { decodeText, layOutJson, rasterType } from "./content.ts";
import { element } from "./dom.ts";
import { formatBytes } from "./format.ts";

const TEXT_LIMIT = 100_000;
const IMAGE_LIMIT = 8_000_000;

export interface Sample {
  readonly bytes: Uint8Array<ArrayBuffer>;
  /** `limit` if there is more than a preview takes. */
  readonly end: "whole" | "limit" | { error: unknown };
}

export async function readSample({ body }: Response, onProgress: (length: number) => void): Promise<Sample> {
  const reader = body?.getReader();
  const buffer = new Uint8Array(IMAGE_LIMIT);
  let length = 0;
  try {
    for (let next = await reader?.read(); next && !next.done; next = await reader?.read()) {
      buffer.set(next.value.subarray(0, IMAGE_LIMIT - length), length);
      length += next.value.length;
      const limit = length > TEXT_LIMIT && rasterType(buffer) ? IMAGE_LIMIT : TEXT_LIMIT;
      if (length > limit) return { bytes: buffer.slice(0, limit), end: "limit" };
      onProgress(length);
    }
    return { bytes: buffer.slice(0, length), end: "whole" };
  } catch (error) {
    return { bytes: buffer.slice(0, length), end: { error } };
  } finally {
    reader?.cancel().catch(() => {});
  }
}

function caption(text: string): HTMLElement {
  return element("p", "quiet", text);
}

function showImage(bytes: Uint8Array<ArrayBuffer>, type: string): HTMLElement[] {
  const image = element("img", "preview");
  const note = caption(type);
  image.alt = "The fetched image";
  image.src = URL.createObjectURL(new Blob([bytes], { type }));
  image.onload = () => {
    URL.revokeObjectURL(image.src);
    note.append(`, ${image.naturalWidth} × ${image.naturalHeight}`);
  };
  image.onerror = () => {
    URL.revokeObjectURL(image.src);
    image.remove();
    note.textContent = "This image cannot be shown. Choose Download to keep it.";
  };
  return [image, note];
}

export function showSample({ bytes, end }: Sample, contentType: string): HTMLElement[] {
  const whole = end === "whole";
  if (bytes.length === 0) return whole ? [caption("The body is empty.")] : [];
  const raster = rasterType(bytes);
  if (raster && whole) return showImage(bytes, raster);
  if (raster) return end === "limit" ? [caption("This image is too large to show. Choose Download to keep it.")] : [];
  const decoded = decodeText(bytes, contentType, whole);
  if (!decoded) return [caption("This is neither text nor an image. Choose Download to keep it.")];

  const json = whole ? layOutJson(decoded.text) : undefined;
  const block = element("pre", "preview", json ? "" : decoded.text);
  for (const [kind, text] of json ?? []) block.append(kind === "plain" ? text : element("span", `json-${kind}`, text));
  // It scrolls, so the keyboard has to reach it.
  Object.assign(block, { tabIndex: 0, role: "region", ariaLabel: "Body" });
  const extent = whole ? "" : `. Only the first ${formatBytes(bytes.length)}; choose Download for all of it.`;
  return [block, caption(`${json ? "JSON" : "Text"} in ${decoded.encoding.toUpperCase()}${extent}`)];
}
