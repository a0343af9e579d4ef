/** Answers one visitor of a shared file. */

import {
  abortable,
  type ByteStream,
  type Bytes,
  MINUTE,
  SECOND,
  StreamReader,
  TorError,
  withDeadline,
} from "@tearless/base";
import { encode, equal, Reader } from "@tearless/crypto";
import { fileRequest, fileSize, pieceAt, REQUEST_LENGTH } from "./messages.ts";
import { pieceCount, pieceLength } from "./pieces.ts";

const REQUEST_TIME = 20 * SECOND;
const PIECE_TIME = 2 * MINUTE;

export interface ServedFile {
  readonly size: number;
  /** What a visitor must show. */
  readonly proof: Bytes;
  piece(index: number): Promise<Bytes | undefined>;
}

/** Always closes the stream, and never rejects. */
export async function serveFile(stream: ByteStream, file: ServedFile): Promise<void> {
  const error = (): TorError => new TorError("timeout", "A visitor of a shared file was too slow.");
  const within = <T>(milliseconds: number, work: Promise<T>): Promise<T> =>
    withDeadline({ milliseconds, error }, (signal) => abortable(work, signal));
  try {
    const bytes = await within(REQUEST_TIME, new StreamReader(stream).exactly(REQUEST_LENGTH));
    const request = bytes && fileRequest.read(new Reader(bytes, "A request for a file"));
    if (!request || !equal(request.proof, file.proof)) return stream.close();
    await within(PIECE_TIME, stream.write(encode(fileSize, file.size)));
    for (let place = request.skip; place < pieceCount(file.size); place++) {
      const index = pieceAt(place, file.size, request.isForwards);
      const piece = await within(PIECE_TIME, file.piece(index));
      if (piece?.length !== pieceLength(file.size, index)) return stream.close();
      await within(PIECE_TIME, stream.write(piece));
    }
    // The visitor closes first: a close from here would give what is queued only a short time.
    await within(PIECE_TIME, stream.read());
    stream.close();
  } catch (cause) {
    stream.close(cause);
  }
}
