/** The file index, as URLs of the bridge's router. */

import type { Bytes } from "@tearless/base";
import { digest, toHex } from "@tearless/crypto";
import type { DirectoryService } from "@tearless/relay";
import { INDEX_PATH, RECORD_LENGTH, TICKET_LENGTH } from "./index-record.ts";

/**
 * Keys and slots are 64 hexadecimal digits. It keeps to `FILE_INDEX_LIMITS`, and never drops a live record for a new
 * one: so no flood can displace a holder that came before it.
 */
export interface FileIndexStorage {
  put(key: string, slot: string, record: Bytes): Promise<"stored" | "renewed" | "full">;
  remove(key: string, slot: string): Promise<void>;
  /** Those that have not expired, in any order. */
  get(key: string): Promise<Bytes[]>;
}

type Route = NonNullable<DirectoryService["routes"]>[number];
type Reply = Awaited<ReturnType<Route["answer"]>>;

/** Offer them only on circuits that hide who asks. */
export function fileIndexRoutes(storage: FileIndexStorage): Route[] {
  const path = new RegExp(`^${INDEX_PATH}([0-9a-f]{64})$`);
  const unavailable = (): Reply => ({ status: 503, reason: "Index unavailable" });

  async function post(key: string, body: Bytes): Promise<Reply> {
    const record = body.slice(TICKET_LENGTH);
    if (body.length !== TICKET_LENGTH && record.length !== RECORD_LENGTH) return { status: 400, reason: "Bad record" };
    const slot = toHex(await digest("SHA-256", body.subarray(0, TICKET_LENGTH)));
    if (record.length === 0) {
      await storage.remove(key, slot);
      return { status: 200, reason: "Withdrawn" };
    }
    const outcome = await storage.put(key, slot, record);
    if (outcome === "full") return { status: 503, reason: "Index full" };
    return { status: 200, reason: outcome === "renewed" ? "Renewed" : "Stored" };
  }

  async function get(key: string): Promise<Reply> {
    const documents = await storage.get(key);
    if (documents.length === 0) return { status: 404, reason: "Not found" };
    return { status: 200, body: { length: documents.length * RECORD_LENGTH, documents } };
  }

  return [
    {
      method: "POST",
      path,
      maxBodySize: TICKET_LENGTH + RECORD_LENGTH,
      answer: ({ body }, key = "") => post(key, body).catch(unavailable),
    },
    { method: "GET", path, answer: (_, key = "") => get(key).catch(unavailable) },
  ];
}
