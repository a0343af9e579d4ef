import { expect, test } from "vitest";
import { checkJoinOptions } from "./options.ts";

const turn = { urls: "turn:127.0.0.1:3478", username: "user", credential: "secret" };

test("there is no ICE server unless one is given", () => {
  expect(checkJoinOptions(undefined)).toEqual({ iceServers: [], iceTransportPolicy: "all", hops: 2 });
  expect(checkJoinOptions({ iceServers: [turn], iceTransportPolicy: "relay", hops: 7 })).toEqual({
    iceServers: [{ ...turn, urls: [turn.urls] }],
    iceTransportPolicy: "relay",
    hops: 7,
  });
});

test.each([
  [{ hops: 1 }, /from 2 to 7/],
  [{ hops: 8 }, /from 2 to 7/],
  [{ hops: "3" }, /from 2 to 7/],
  [{ iceTransportPolicy: "Relay", iceServers: [turn] }, /"all" or "relay"/],
  [{ iceTransportPolicy: "relay", iceServers: [{ urls: "stun:127.0.0.1" }] }, /needs a TURN server/],
  [{ iceServers: turn }, /must be a list/],
  [{ iceServers: [null] }, /URLs/],
  [{ iceServers: [{ urls: "https://127.0.0.1" }] }, /not a URL/],
  [{ iceServers: [{ urls: turn.urls }] }, /username and a credential/],
  [{ listKey: 7 }, /listKey/],
])("refuses %j", (options, message) => {
  expect(() => checkJoinOptions(options)).toThrow(
    expect.objectContaining({ code: "bad-argument", message: expect.stringMatching(message) }),
  );
});
