/** Counter Galois Onion (proposal 359): a wide-block cipher, under which a cell that was altered garbles all later ones. */

import type { Bytes } from "@tearless/base";
import { Aes128, Polyval } from "@tearless/crypto";
import type { CipherSuite, Side } from "./relay-cipher.ts";
import { formatV1 } from "./relay-message.ts";

const TAG_LENGTH = 16;
/** Four keys and the nonce. */
const STATE_LENGTH = 80;
/** The 493 bytes after the tag fill this many blocks. The blocks that follow them in the keystream make new keys. */
const TEXT_BLOCKS = 31;

// All circuits share this working space: no call waits, and none leaves anything in it for the next.
// It starts with the tweak as it is hashed: the previous tag, the cell's command, the text, and two zeros.
const COMMAND_AT = 16;
const TEXT_AT = 17;
const TEXT_END = 510;
/** Where the body's own tag stands while the body is copied in or out. */
const BODY_AT = TEXT_AT - TAG_LENGTH;
const TAG_AT = 528;
const STATE_AT = 544;
const space = new Uint8Array(STATE_AT + STATE_LENGTH);
const view = new DataView(space.buffer);
const bodySpace = space.subarray(BODY_AT, TEXT_END);
const mask = new Int32Array(4);
const block = new Int32Array(4);
/** The hash of the cell's encrypted tag. */
const counter = new Int32Array(4);

// The three tags that a direction keeps.
const NONCE = 0;
/** The last cell's tag after encryption, which ties the next cell to it. */
const CHAIN = 16;
/** The last cell's tag on the client's side of this layer, which a SENDME repeats. */
const SENDME = 32;

/** One direction of one hop. Relays only encrypt and clients only decrypt, whichever way the cell goes. */
export class CgoDirection {
  readonly #side: Side;
  readonly #tagCipher = new Aes128();
  readonly #tagHash = new Polyval();
  readonly #textCipher = new Aes128();
  readonly #textHash = new Polyval();
  readonly #tags = new DataView(new ArrayBuffer(3 * TAG_LENGTH));
  readonly #sendmeTag = new Uint8Array(this.#tags.buffer, SENDME);

  constructor(state: Bytes, side: Side, chain?: Bytes) {
    this.#side = side;
    if (chain) new Uint8Array(this.#tags.buffer).set(chain, CHAIN);
    space.set(state, STATE_AT);
    this.#takeState();
  }

  seal(body: Bytes, command: number): Bytes {
    bodySpace.set(body);
    copyTag(this.#tags, NONCE, view, TAG_AT);
    this.#crypt(body, command);
    copyTag(view, TAG_AT, this.#tags, SENDME);
    this.#update();
    return this.#sendmeTag;
  }

  unwrap(body: Bytes, command: number): Bytes | undefined {
    bodySpace.set(body);
    copyTag(view, BODY_AT, view, TAG_AT);
    copyTag(view, BODY_AT, this.#tags, SENDME);
    this.#crypt(body, command);
    let difference = 0;
    for (let at = 0; at < TAG_LENGTH; at += 4)
      difference |= view.getInt32(TAG_AT + at) ^ this.#tags.getInt32(NONCE + at);
    if (difference !== 0) return undefined;
    this.#update();
    return this.#sendmeTag;
  }

  pass(body: Bytes, command: number): void {
    bodySpace.set(body);
    copyTag(view, BODY_AT, view, TAG_AT);
    this.#crypt(body, command);
  }

  /** The cipher that the proposal calls UIV+, on the text and tag in the working space. The result goes to `body`. */
  #crypt(body: Bytes, command: number): void {
    copyTag(this.#tags, CHAIN, view, 0);
    view.setUint8(COMMAND_AT, command);
    if (this.#side === "relay") this.#cryptTag();
    copyTag(view, TAG_AT, this.#tags, CHAIN);
    this.#textHash.hash(view, TAG_AT, 1, counter);
    this.#xorKeystream(0, TEXT_AT, TEXT_BLOCKS);
    if (this.#side === "client") this.#cryptTag();
    copyTag(view, TAG_AT, view, BODY_AT);
    body.set(bodySpace);
  }

  /** ET: one block of AES between two XORs with the hash of the tweak. */
  #cryptTag(): void {
    view.setUint16(TEXT_END, 0);
    this.#tagHash.hash(view, 0, TEXT_BLOCKS + 1, mask);
    for (let word = 0; word < 4; word++) block[word] = view.getInt32(TAG_AT + 4 * word, true) ^ (mask[word] as number);
    const decrypting = this.#side === "client";
    if (decrypting) this.#tagCipher.decrypt(block);
    for (let word = 0; word < 4; word++) {
      view.setInt32(TAG_AT + 4 * word, (mask[word] as number) ^ (decrypting ? (block[word] as number) : 0), true);
    }
    if (!decrypting) this.#tagCipher.xorKeystream(block, view, TAG_AT, 1);
  }

  /** PRF: counter mode, from the hash of the tag with the low six bits of its last byte set to `firstBlock`. */
  #xorKeystream(firstBlock: number, offset: number, count: number): void {
    counter[3] = ((counter[3] as number) & 0xc0ffffff) | (firstBlock << 24);
    this.#textCipher.xorKeystream(counter, view, offset, count);
  }

  /**
   * After each message of its own, a hop replaces its keys. On both sides and both ways the seed is the encrypted tag,
   * so this goes on with the counter that `#crypt` has just made.
   */
  #update(): void {
    this.#xorKeystream(TEXT_BLOCKS, STATE_AT, STATE_LENGTH / 16);
    this.#takeState();
  }

  /** Leaves zeros behind, which `#update` relies on. */
  #takeState(): void {
    this.#tagCipher.setKey(view, STATE_AT);
    this.#tagHash.setKey(view, STATE_AT + 16);
    this.#textCipher.setKey(view, STATE_AT + 32);
    this.#textHash.setKey(view, STATE_AT + 48);
    copyTag(view, STATE_AT + 64, this.#tags, NONCE);
    space.fill(0, STATE_AT);
  }
}

function copyTag(source: DataView, from: number, target: DataView, to: number): void {
  for (let at = 0; at < TAG_LENGTH; at += 4) target.setInt32(to + at, source.getInt32(from + at, true), true);
}

export const cgo: CipherSuite = {
  keyMaterialLength: 2 * STATE_LENGTH,
  create(keyMaterial, side) {
    const forward = new CgoDirection(keyMaterial.subarray(0, STATE_LENGTH), side);
    const backward = new CgoDirection(keyMaterial.subarray(STATE_LENGTH), side);
    const [sending, receiving] = side === "client" ? [forward, backward] : [backward, forward];
    return {
      name: "cgo",
      format: formatV1,
      seal: (body, command) => sending.seal(body, command),
      wrap: (body, command) => sending.pass(body, command),
      unwrap: (body, command) => receiving.unwrap(body, command),
    };
  },
};
