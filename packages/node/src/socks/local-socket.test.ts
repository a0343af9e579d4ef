import { closedError, deferred, MINUTE, SECOND } from "@tearless/base";
import { afterEach, expect, test, vi } from "vitest";
import { joinSocket } from "./local-socket.ts";

afterEach(() => vi.useRealTimers());

test.each(["local", "remote"])("ends when the %s side is gone and the other takes nothing more", async (which) => {
  vi.useFakeTimers();
  const read = async () => Uint8Array.of(1);
  const gone = { read, write: () => Promise.reject(closedError()), close() {} };
  let room;
  const stuck = {
    read,
    write() {
      room = deferred();
      return room.promise;
    },
    close: vi.fn((reason) => room.reject(reason)),
  };
  const joined = which === "local" ? joinSocket(gone, stuck) : joinSocket(stuck, gone);
  await vi.advanceTimersByTimeAsync(MINUTE - SECOND);
  room.resolve();
  await vi.advanceTimersByTimeAsync(MINUTE - SECOND);
  expect(stuck.close).not.toHaveBeenCalled();
  await vi.advanceTimersByTimeAsync(SECOND);
  expect(stuck.close.mock.calls[0]).toMatchObject([{ code: "connection-closed" }]);
  await joined;
  expect(vi.getTimerCount()).toBe(0);
});
