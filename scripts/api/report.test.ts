/** These read dist/, so build first. */

import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { declaredValues } from "./declarations.ts";
import { makeReport, REPORT_FOLDER, readEntries } from "./report.ts";

const entries = await readEntries();

test("the public API is as api/ reports it", async () => {
  const committed = readdirSync(REPORT_FOLDER).map((name) => [name, readFileSync(join(REPORT_FOLDER, name), "utf8")]);
  const mend = "The public API has changed. If that is meant, and breaks no user, run `npm run api` and commit api/";
  expect(await makeReport(entries), mend).toEqual(Object.fromEntries(committed));
});

test("each entry exports exactly the values that it declares", () => {
  const declared = declaredValues(entries.map(({ types }) => types));
  expect(entries.map(({ name, values }) => [name, values])).toEqual(
    entries.map(({ name }, index) => [name, declared[index]]),
  );
});
