import { expect, test } from "vitest";
import { isolationId, makeIsolationKey } from "./isolation.ts";

test("keys that differ in any part differ, also after the passage to a worker", () => {
  const keys = () => [
    makeIsolationKey({ identity: 0 }, undefined),
    makeIsolationKey({ identity: 1 }, undefined),
    makeIsolationKey({ identity: 0 }, { isolation: "" }),
    makeIsolationKey({ identity: 0 }, { path: {} }),
    makeIsolationKey({ identity: 0 }, { isolation: "a", path: {} }),
    makeIsolationKey({ identity: 0 }, { isolation: 'a","path":{}' }),
    makeIsolationKey({ circuit: { id: 1, changes: 0 } }, undefined),
    makeIsolationKey({ circuit: { id: 1, changes: 1 } }, undefined),
    undefined,
  ];
  const ids = keys().map(isolationId);
  expect(new Set(ids).size).toBe(ids.length);
  expect(structuredClone(keys()).map(isolationId)).toEqual(ids);
});

test("a key keeps the constraints as they were when it was made, even from a proxy", () => {
  const path = { exit: { port: 22 } };
  const key = makeIsolationKey({ identity: 0 }, { path: new Proxy(path, {}) });
  path.exit.port = 80;
  expect(structuredClone(key).path).toEqual({ exit: { port: 22 } });
});
