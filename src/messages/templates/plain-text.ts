import { compile, type DomNode, type FormatCallback, type SelectorDefinition } from "html-to-text";

const MAX_DEPTH = 300;
const HIDDEN = [
  ...["head", "title", "style", "script", "[hidden]", '[data-skip-in-text="true"]'],
  ...["display:none", "visibility:hidden", "max-height:0"]
    .flatMap((rule) => [rule, rule.replace(":", ": ")])
    .map((rule) => `[style*="${rule}" i]`),
];
/** Mail builders pad with runs of these. One or two may belong to a word or an emoji. */
const PADDING = /(?:[ \u00a0]?[\p{Default_Ignorable_Code_Point}\u2007][ \u00a0]?){3,}/gu;

/** Stands after each link until it is known whether a word follows, which a space must keep apart from it. */
const LINK_END = "\uffff";

/** What the formatters need to know of the marks that stand in the HTML for data. */
export interface Links {
  /** The absolute URL for an `href`, or "". */
  targetOf(href: string): string;
  fill(marked: string): string;
}

function labelOf(node: DomNode, depth = 0): string {
  const children = depth < MAX_DEPTH ? (node.children ?? []) : [];
  return node.type === "text" ? (node.data ?? "") : children.map((child) => labelOf(child, depth + 1)).join("");
}

function followsCell(node: DomNode): boolean {
  let { prev } = node as { prev?: DomNode | null };
  while (prev && prev.type !== "tag" && (prev.type !== "text" || !prev.data?.trim()))
    ({ prev } = prev as { prev?: DomNode });
  return prev?.name === "td" || prev?.name === "th";
}

const link: FormatCallback = (node, walk, builder) => {
  const { targetOf, fill } = (builder as unknown as { metadata: Links }).metadata;
  walk(node.children, builder);
  const [target, label] = [targetOf(node.attribs?.href ?? ""), fill(labelOf(node)).trim()];
  if (!/^(#|$)/.test(target) && ![label, `${label}/`, `mailto:${label}`].includes(target)) {
    builder.addInline(" ");
    builder.addLiteral(`(${target})`);
  }
  builder.addLiteral(LINK_END);
};

/** The library's own tables are padded to each cell's width, which is not known while marks stand in for data. */
const cell: FormatCallback = (node, walk, builder) => {
  if (followsCell(node)) builder.addLiteral("\t");
  walk(node.children, builder);
};

const picture: FormatCallback = (node, _walk, builder) => builder.addInline(node.attribs?.alt ?? "");

const block = (selector: string, breaks: number): SelectorDefinition => ({
  selector,
  format: "block",
  options: { leadingLineBreaks: breaks, trailingLineBreaks: breaks },
});

const convert = compile({
  wordwrap: false,
  limits: { maxDepth: MAX_DEPTH },
  formatters: { link, cell, picture },
  selectors: [
    ...HIDDEN.map((selector) => ({ selector, format: "skip" })),
    ...["h1", "h2", "h3", "h4", "h5", "h6", "hr", "table"].map((name) => block(name, 2)),
    ...["tr", "dt", "dd", "caption"].map((name) => block(name, 1)),
    { selector: "a", format: "link" },
    { selector: "td", format: "cell" },
    { selector: "th", format: "cell" },
    { selector: "img", format: "picture" },
    { selector: "ul", options: { itemPrefix: "- " } },
  ],
}) as (html: string, links: Links) => string;

/** What a reader of the HTML would see, with each link's URL after its label. */
export function htmlToText(html: string, links: Links): string {
  const lines = convert(html, links)
    .replace(/\uffff(?=[\p{L}\p{N}])/gu, " ")
    .replaceAll(LINK_END, "")
    .replace(PADDING, " ")
    .split("\n");
  return lines
    .map((line) =>
      line
        .trimEnd()
        .replaceAll(" \t", "\t")
        .replace(/^ (?=\d+\. )/, ""),
    )
    .join("\n")
    .replace(/\n{3,}/g, "\n\n")
    .trim();
}
