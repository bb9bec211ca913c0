import { CaptureTag, Context, Liquid, type Template } from "liquidjs";
import { messageOf, PgbellError } from "../../shared/errors.ts";
import { cut } from "../text.ts";
import { registerArithmetic } from "./arithmetic.ts";
import { registerDateFilters } from "./dates.ts";
import { asFiltered, plainOf, registerMarkupFilters } from "./filters.ts";
import { ValueMarks } from "./marked.ts";
import { TAG_END } from "./whitespace.ts";

const MAX_TEMPLATE_LENGTH = 100_000;
const MAX_OUTPUT_LENGTH = 500_000;
/** Characters and array items that filters and ranges may create. */
const MAX_ALLOCATION = 5_000_000;
export const DEFAULT_TIME_LIMIT_MS = 1_000;
const MAX_PARSED_TEMPLATES = 500;

const runs = new WeakMap<Context, LiquidRun>();

function runOf(context: Context): LiquidRun {
  const run = runs.get(context);
  if (!run) throw new Error("A template was rendered outside a run.");
  return run;
}

const engine = new Liquid({
  // An empty set of templates takes the place of the file system.
  templates: {},
  strictFilters: true,
  ownPropertyOnly: true,
  parseLimit: MAX_TEMPLATE_LENGTH,
  memoryLimit: MAX_ALLOCATION,
  outputEscape(this: { context: Context }, value: unknown): string {
    const { marks, captures } = runOf(this.context);
    const text = plainOf(value);
    this.context.memoryLimit.use(text.length);
    return (typeof value === "string" ? captures.get(value) : undefined) ?? marks.mark(text, value ?? null);
  },
});
for (const tag of ["include", "render", "layout", "block"]) delete engine.tags[tag];
registerDateFilters(engine);
registerArithmetic(engine);
registerMarkupFilters(engine);

/** Filters and comparisons see a capture's real text; printed unchanged, it keeps its markup. */
engine.registerTag(
  "capture",
  class extends CaptureTag {
    override *render(context: Context): Generator<unknown, void, string> {
      yield* super.render(context);
      const { marks, captures } = runOf(context);
      const scope = context.bottom() as Record<string, string>;
      const marked = checkLength(scope[this.variable] ?? "", marks);
      const text = marks.fill(marked.replaceAll(TAG_END, ""), asFiltered);
      context.memoryLimit.use(text.length);
      captures.set(text, marked);
      scope[this.variable] = text;
    }
  },
);

const parsed = new Map<string, Template[]>();
const variables = new WeakMap<Template[], string[]>();

function parse(source: string): Template[] {
  const template = parsed.get(source) ?? engine.parse(source);
  if (parsed.size >= MAX_PARSED_TEMPLATES) parsed.clear();
  parsed.set(source, template);
  return template;
}

/** Why a template's source cannot be parsed, if it cannot. */
export function syntaxFault(source: string): string | undefined {
  try {
    return void parse(source);
  } catch (error) {
    return cut(messageOf(error), 200);
  }
}

/** The variables that a template reads from outside. One that cannot be parsed reads none, and fails when it is rendered. */
export function variablesIn(source: string): string[] {
  if (syntaxFault(source)) return [];
  const template = parse(source);
  const names = variables.get(template) ?? engine.globalVariablesSync(template);
  variables.set(template, names);
  return names;
}

export function checkLength(marked: string, marks: ValueMarks): string {
  if (marked.length <= MAX_ALLOCATION && marks.filledLength(marked) <= MAX_OUTPUT_LENGTH) return marked;
  throw templateError(`its output is over ${MAX_OUTPUT_LENGTH} characters`);
}

export function templateError(fault: string, cause?: unknown): PgbellError {
  return new PgbellError("template_invalid", `The template cannot be rendered: ${cut(fault, 300)}.`, {
    hint: "Correct it in pgbell.templates, and try it with `pgbell preview`.",
    cause,
  });
}

function isGenerator(value: unknown): value is Generator<unknown, unknown, unknown> {
  return typeof value === "object" && value !== null && Symbol.iterator in value && "throw" in value;
}

/** Liquid's generators yield a generator to call it. This makes those calls, and can be paused before each. */
function* inSteps(caller: Generator<unknown, unknown, unknown>): Generator<void, unknown> {
  let step = caller.next();
  for (;;) {
    let { value } = step;
    let failed = false;
    if (isGenerator(value)) {
      yield;
      try {
        value = yield* inSteps(value);
      } catch (error) {
        [value, failed] = [error, true];
      }
    }
    if (step.done && failed) throw value;
    if (step.done) return value;
    step = failed ? caller.throw(value) : caller.next(value);
  }
}

function asTemplateError(error: unknown, where: string): PgbellError {
  return error instanceof PgbellError ? error : templateError(`in its ${where}, ${messageOf(error)}`, error);
}

/** The rendering of one message. Its subject, body and options share one time limit and one set of marks. */
export class LiquidRun {
  readonly marks = new ValueMarks();
  readonly captures = new Map<string, string>();
  readonly #locale: string;
  #remainingMs: number;

  constructor(locale: string, timeLimitMs = DEFAULT_TIME_LIMIT_MS) {
    this.#locale = locale;
    this.#remainingMs = timeLimitMs;
  }

  /** Gives marked text. `where` names the part of the template in an error. */
  render(source: string, scope: object, where: string): string {
    const started = performance.now();
    try {
      const context = this.#context(scope, { renderLimit: this.#remainingMs });
      return checkLength(engine.renderSync(parse(source), context), this.marks);
    } catch (error) {
      throw asTemplateError(error, where);
    } finally {
      this.#remainingMs -= performance.now() - started;
    }
  }

  /** `render` for a caller that does other work in between, and so keeps the time itself. */
  *renderInSteps(source: string, scope: object, where: string, memoryLimit: number): Generator<void, string> {
    try {
      const rendering = engine.renderer.renderTemplates(parse(source), this.#context(scope, { memoryLimit }));
      return checkLength(String(yield* inSteps(rendering as Generator)), this.marks);
    } catch (error) {
      throw asTemplateError(error, where);
    }
  }

  #context(scope: object, limits: { renderLimit?: number; memoryLimit?: number }): Context {
    const options = { ...engine.options, locale: this.#locale };
    const context = new Context(scope, options, { sync: true, ...limits }, { liquid: engine });
    runs.set(context, this);
    return context;
  }
}
