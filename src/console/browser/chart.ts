import { html, svg, type TemplateResult } from "lit";
import type { Health, HealthPoint } from "../shapes.ts";
import { clock, count } from "./format.ts";

const WIDTH = 600;
const HEIGHT = 100;
const SHORTEST_SPAN_MS = 60_000;
/** A longer pause between two samples is drawn as a gap. */
const GAP_MS = 7000;

interface Series {
  label: string;
  key: Exclude<keyof HealthPoint, "at">;
}

/** The lowest round number that `value` does not exceed. */
function ceiling(value: number): number {
  const power = 10 ** Math.floor(Math.log10(Math.max(value, 1)));
  return power * ([2, 4, 6, 8].find((step) => step * power >= value) ?? 10);
}

/** The stretches of a series that have no gap, as [time, value]. */
function stretchesOf(points: readonly HealthPoint[], { key }: Series): [number, number][][] {
  const stretches: [number, number][][] = [];
  let previous = 0;
  for (const point of points) {
    const [at, value] = [Date.parse(point.at), point[key]];
    if (value === null) continue;
    if (at - previous > GAP_MS) stretches.push([]);
    stretches.at(-1)?.push([at, value]);
    previous = at;
  }
  return stretches;
}

export function chart(title: string, unit: string, { points, now }: Health, series: readonly Series[]): TemplateResult {
  const last = points.at(-1);
  const end = Date.parse(last?.at ?? now);
  const start = Math.min(Date.parse(points[0]?.at ?? now), end - SHORTEST_SPAN_MS);
  const peak = Math.max(0, ...series.flatMap(({ key }) => points.map((point) => point[key] ?? 0)));
  const top = ceiling(peak);
  const x = (at: number): string => (((at - start) / (end - start)) * WIDTH).toFixed(1);
  const y = (value: number): string => (HEIGHT - (value / top) * HEIGHT).toFixed(1);

  const draw = (stretch: [number, number][]) => {
    const line = stretch.map(([at, value]) => `${x(at)} ${y(value)}`).join("L");
    return svg`<path class="area" d="M${line}V${HEIGHT}H${x(stretch[0]?.[0] ?? start)}Z" /><path class="curve" d="M${line}h0" />`;
  };
  const reading = ({ label, key }: Series, index: number) => {
    const value = last?.[key] ?? null;
    return html`<div class="series-${index}"><dt>${label}</dt><dd>${value === null ? "–" : count(value) + unit}</dd></div>`;
  };
  return html`<section class="card chart">
    <header><h2>${title}</h2><dl>${series.map(reading)}</dl></header>
    <div class="plot">
      <div class="scale" aria-hidden="true"><span>${count(top)}</span><span>${count(top / 2)}</span><span>0</span></div>
      <svg viewBox="0 0 ${WIDTH} ${HEIGHT}" preserveAspectRatio="none" role="img"
        aria-label="${title} since ${clock(start)}, at most ${count(peak)}${unit}">
        <path class="grid" d="M0 0H${WIDTH}M0 ${HEIGHT / 2}H${WIDTH}M0 ${HEIGHT}H${WIDTH}" />
        ${series.map((one, index) => svg`<g class="series-${index}">${stretchesOf(points, one).map(draw)}</g>`).reverse()}
      </svg>
      <div class="span" aria-hidden="true"><span>${clock(start)}</span><span>${clock(end)}</span></div>
    </div>
  </section>`;
}
