import { compile, type DomNode, type FormatCallback, type SelectorDefinition } from "html-to-text";

const MAX_DEPTH = 300;
const HIDDEN = ["head", "title", "style", "script", "template", "[hidden]", '[data-skip-in-text="true"]'];
const HIDING_STYLE = /(^|;)\s*(display\s*:\s*none|visibility\s*:\s*hidden|max-height\s*:\s*0[a-z%]*\s*(!|;|$))/i;
const LINES = "tr dt dd caption center address figure figcaption details summary fieldset legend button".split(" ");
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

const linksOf = (builder: unknown): Links => (builder as { metadata: Links }).metadata;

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
  const { targetOf, fill } = linksOf(builder);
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

/** `12<sup>50</sup>` must not read as 1250. */
const raised: FormatCallback = (node, walk, builder) => {
  if (/^\d/.test(linksOf(builder).fill(labelOf(node)))) builder.addInline("^");
  walk(node.children, builder);
};

const block = (selector: string, breaks: number): SelectorDefinition => ({
  selector,
  format: "block",
  options: { leadingLineBreaks: breaks, trailingLineBreaks: breaks },
});

const convert = compile({
  wordwrap: false,
  limits: { maxDepth: MAX_DEPTH },
  formatters: { link, cell, picture, raised },
  selectors: [
    ...HIDDEN.map((selector) => ({ selector, format: "skip" })),
    ...["h1", "h2", "h3", "h4", "h5", "h6", "hr", "table"].map((name) => block(name, 2)),
    ...LINES.map((name) => block(name, 1)),
    { selector: "a", format: "link" },
    { selector: "td", format: "cell" },
    { selector: "th", format: "cell" },
    { selector: "img", format: "picture" },
    { selector: "sup", format: "raised" },
    { selector: "ul", options: { itemPrefix: "- " } },
  ],
}) as (html: string, links: Links) => string;

/** A selector can only look for a text in a style, and would take `backface-visibility` for `visibility`. */
function withHiddenAttribute(tag: string): string {
  return tag.replace(/\sstyle\s*=\s*("[^"]*"|'[^']*'|[^\s>]+)/i, (attribute, style: string) =>
    HIDING_STYLE.test(style.replace(/["']/g, "")) ? " hidden " : attribute,
  );
}

/** What a reader of the HTML would see, with each link's URL after its label. */
export function htmlToText(html: string, links: Links): string {
  const lines = convert(html.replace(/<[a-z][^<>]*>/gi, withHiddenAttribute), links)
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
