import fc from "fast-check";
import { expect, test } from "vitest";
import { Receiver, Sender } from "ws";
import { mutator, outcomeOf, splitter } from "../../packages/base/src/testing/properties.ts";
import { CHATTER_BURST, FrameMonitor, PIECE } from "./frame-monitor.ts";

const [MORE, BINARY, PING] = [0, 2, 9];
const frame = (opcode, length, fin) => {
  const options = { opcode, fin, mask: true, readOnly: true, generateMask: (mask) => mask.fill(0x7e) };
  return Buffer.concat(Sender.frame(Buffer.alloc(length, 0x89), options));
};

/** Messages in fragments, with pings among them. `unfinished` is what the last has sent, if it has not ended. */
const traffic = fc
  .array(
    fc.record({
      isPing: fc.boolean(),
      fin: fc.boolean(),
      length: fc.oneof(fc.integer({ min: 1, max: 300 }), fc.constantFrom(125, 126, 127, 65_535, 65_536)),
    }),
    { maxLength: 8 },
  )
  .map((parts) => {
    let unfinished = 0;
    const frames = parts.map(({ isPing, fin, length }) => {
      if (isPing) return frame(PING, length % 126, true);
      const opcode = unfinished > 0 ? MORE : BINARY;
      unfinished = fin ? 0 : unfinished + length;
      return frame(opcode, length, fin);
    });
    return { bytes: Buffer.concat(frames), unfinished };
  });

function gaugeOf(chunks) {
  const gauge = new FrameMonitor(() => 0);
  for (const chunk of chunks) gauge.read(chunk);
  return gauge;
}

test("counts an unfinished message's bytes and whole pieces, however the input is split", () => {
  fc.assert(
    fc.property(traffic, splitter, ({ bytes, unfinished }, split) => {
      const chunks = split(bytes);
      const { held, flooded } = gaugeOf(chunks);
      const pieces = (held - unfinished) / PIECE;
      expect([flooded, Number.isInteger(pieces), pieces > 0]).toEqual([false, true, unfinished > 0]);
      expect(pieces).toBeLessThanOrEqual(chunks.length + 8);
    }),
  );
});

test("finds a flood at the same frame, however the input is split", () => {
  fc.assert(
    fc.property(fc.nat(2 * CHATTER_BURST), fc.nat(125), splitter, (count, length, split) => {
      const pings = Buffer.concat(Array(count).fill(frame(PING, length, true)));
      expect(gaugeOf(split(pings)).flooded).toBe(count > CHATTER_BURST);
    }),
  );
});

test("on damaged input allocates nothing, and never counts less than ws holds", async () => {
  await fc.assert(
    fc.asyncProperty(traffic, mutator, async ({ bytes }, mutate) => {
      const input = mutate(bytes);
      const { value: gauge } = await outcomeOf(0, () => gaugeOf([input]));
      expect(gauge.held).toBeLessThanOrEqual(input.length * (1 + PIECE));
      const receiver = new Receiver({ isServer: true }).on("error", () => {});
      receiver.write(Buffer.from(input));
      // After an error or a close frame, ws reads no more and the tunnel ends.
      if (!receiver.writable || gauge.flooded) return;
      const fragments = receiver._fragments.reduce((sum, { length }) => sum + length, 0);
      // The rest of a header, or of a control frame.
      expect(gauge.held + 125).toBeGreaterThanOrEqual(fragments + receiver._bufferedBytes);
    }),
  );
});
