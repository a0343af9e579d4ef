/** `npm run api`: writes api/ anew from dist/. */

import { mkdir, rm, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { makeReport, REPORT_FOLDER, readEntries } from "./report.ts";

const report = await makeReport(await readEntries());
await rm(REPORT_FOLDER, { recursive: true, force: true });
await mkdir(REPORT_FOLDER);
for (const [name, text] of Object.entries(report)) await writeFile(join(REPORT_FOLDER, name), text);
