/**
 * The view for each of stem's classes of document. e2e/stem.test.ts uses them on every file in ../shared/data and
 * on what the test network writes, so a new type of document needs only its line here.
 */

import type { View } from "./compare.ts";

export const VIEWS: Readonly<Record<string, View<never>>> = {};
