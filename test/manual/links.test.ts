import { existsSync, readdirSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { expect, test } from "vitest";

const NOT_OURS = /^(\.|node_modules$|dist$)/;

function filesIn(folder) {
  return readdirSync(folder, { withFileTypes: true })
    .filter(({ name }) => !NOT_OURS.test(name))
    .flatMap((entry) => (entry.isDirectory() ? filesIn(join(folder, entry.name)) : [join(folder, entry.name)]));
}

const read = (path) => readFileSync(path, "utf8");
const withoutCodeBlocks = (page) => page.replace(/^ *```.*?^ *```/gms, "");

/** As GitHub makes them: a heading that repeats gets a number. */
function anchorsOf(page) {
  const anchors = [];
  for (const [, heading] of withoutCodeBlocks(page).matchAll(/^#+ (.*)$/gm)) {
    const words = heading.replace(/\]\(.*?\)/g, "").replace(/[^\p{L}\p{N} _-]/gu, "");
    const first = words.toLowerCase().replaceAll(" ", "-");
    let anchor = first;
    for (let repeat = 1; anchors.includes(anchor); repeat++) anchor = `${first}-${repeat}`;
    anchors.push(anchor);
  }
  return anchors;
}

function relativeLinksOf(page) {
  const prose = withoutCodeBlocks(page).replace(/`[^`\n]*`/g, "");
  const links = [...prose.matchAll(/(?:\]\(|\b(?:src|href)="|^\[[^\]]+\]: )([^\s)"]+)/gm)].map(([, link]) => link);
  return links.filter((link) => !/^[a-z]+:/.test(link));
}

function leadsSomewhere(link, fromPage) {
  const [file, anchor] = link.split("#");
  const path = file ? join(dirname(fromPage), file) : fromPage;
  return existsSync(path) && (!anchor || !path.endsWith(".md") || anchorsOf(read(path)).includes(anchor));
}

test("links and anchors are read as GitHub reads them", () => {
  const page = [
    "# `GET` and [PUT](a.md) /api/x_y",
    "```sh\n# A comment, and [no link](b.md)\n```",
    '## Limits\n## Limits\n[`c`](c.md#d), `[e](e.md)`, [f](https://example.com), <img src="g.png">',
  ].join("\n");
  expect(anchorsOf(page)).toEqual(["get-and-put-apix_y", "limits", "limits-1"]);
  expect(relativeLinksOf(page)).toEqual(["a.md", "c.md#d", "g.png"]);
  const links = ["../../LICENSE", "#every-setting", "#no-such-heading", "no-such-page.md"];
  expect(links.map((link) => leadsSomewhere(link, "docs/reference/settings.md"))).toEqual([true, true, false, false]);
});

test("every relative link in Markdown leads to a file, and to a heading if it names one", () => {
  const pages = filesIn(".").filter((path) => path.endsWith(".md"));
  const links = pages.flatMap((page) => relativeLinksOf(read(page)).map((link) => ({ page, link })));
  expect(links.length).toBeGreaterThan(100);
  expect(links.filter(({ page, link }) => !leadsSomewhere(link, page))).toEqual([]);
});

// The settings' declarations link without "docs/". They are written into docs/reference/settings.md, and checked there.
test("every page and heading that the source mentions exists", () => {
  const files = [...["src", "sql", "deploy"].flatMap(filesIn), ".env.example", "docker-compose.yml"];
  const mentions = files.flatMap((file) =>
    [...read(file).matchAll(/(?<![\w/])docs\/[\w/-]+\.md(#[\w-]+)?/g)].map(([link]) => ({ file, link })),
  );
  expect(mentions.length).toBeGreaterThan(5);
  expect(mentions.filter(({ link }) => !leadsSomewhere(link, "README.md"))).toEqual([]);
});
