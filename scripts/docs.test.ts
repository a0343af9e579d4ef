/** Whatever points into the manual leads somewhere: its own links, and the paths in comments and deploy files. */

import { execFileSync } from "node:child_process";
import { existsSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { fileURLToPath } from "node:url";
import { expect, test } from "vitest";

const ROOT = fileURLToPath(new URL("..", import.meta.url));
const exists = (file) => existsSync(join(ROOT, file));
const read = (file) => readFileSync(join(ROOT, file), "utf8");

const files = execFileSync("git", ["ls-files", "-z", "--cached", "--others", "--exclude-standard"], { cwd: ROOT })
  .toString()
  .split("\0")
  .filter((file) => file && exists(file));
const pages = files.filter((file) => /^(README|docs\/.+)\.md$/.test(file));

const withoutCodeBlocks = (text) => text.replace(/^ *```[\s\S]*?^ *```$/gm, "");

/** As GitHub makes them: a repeated heading gets a number. */
function anchorsIn(text) {
  const slugs = Array.from(withoutCodeBlocks(text).matchAll(/^#+ (.+)$/gm), ([, heading]) =>
    heading
      .toLowerCase()
      .replace(/[^\p{L}\p{N} _-]/gu, "")
      .replaceAll(" ", "-"),
  );
  return slugs.map((slug, index) => {
    const earlier = slugs.slice(0, index).filter((other) => other === slug).length;
    return earlier ? `${slug}-${earlier}` : slug;
  });
}

function resolves(page, link) {
  const [path, anchor] = link.split("#");
  const target = path ? join(dirname(page), path) : page;
  return exists(target) && (anchor === undefined || anchorsIn(read(target)).includes(anchor));
}

test("a link is judged by its file and its anchor", () => {
  const links = ["LICENSE", "#limits", "README.md#limits", "NO-LICENSE", "#no-limits", "README.md#no-limits"];
  expect(links.filter((link) => resolves("README.md", link))).toEqual(links.slice(0, 3));
  expect(anchorsIn("# C tor's `fetch`\n```\n# code\n```\n## A\n### A\n")).toEqual(["c-tors-fetch", "a", "a-1"]);
});

test("every relative link and anchor in the manual resolves", () => {
  const links = pages.flatMap((page) =>
    Array.from(withoutCodeBlocks(read(page)).matchAll(/\]\((?![a-z]+:)([^)\s]+)\)/g), ([, link]) => [page, link]),
  );
  expect(links.length).toBeGreaterThan(pages.length);
  expect(links.filter(([page, link]) => !resolves(page, link)).map((pair) => pair.join(": "))).toEqual([]);
});

test("every page of the manual that a source or deploy file names exists", () => {
  const missing = files
    .filter((file) => !pages.includes(file))
    .flatMap((file) =>
      Array.from(read(file).matchAll(/\bdocs\/[\w/-]+\.md\b/g), ([path]) => path)
        .filter((path) => !exists(path))
        .map((path) => `${file}: ${path}`),
    );
  expect(missing).toEqual([]);
});
