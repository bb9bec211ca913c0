import { format } from "./stats.ts";
import type { Result } from "./workload.ts";

const LABELS: Record<string, string> = { recipe: "NOTIFY recipe", "socket-io": "Socket.IO" };
const [WIDTH, BAR_LEFT, BAR_WIDTH, ROW] = [720, 130, 500, 22];

/** A group of bars for each result, scaled to the longest in that group. */
export function drawChart(results: Result[]): string {
  const shapes: string[] = [];
  let y = 8;
  for (const { title, unit, values, ratio = 1 } of results) {
    y += ROW;
    shapes.push(`<text x="16" y="${y}" font-weight="600">${title} (${unit}): ${format(ratio)}×</text>`);
    const longest = Math.max(...Object.values(values));
    for (const [name, value] of Object.entries(values)) {
      y += ROW;
      const width = Math.max(Math.round((value / longest) * BAR_WIDTH), 1);
      shapes.push(
        `<text x="${BAR_LEFT - 8}" y="${y}" text-anchor="end">${LABELS[name] ?? name}</text>`,
        `<rect x="${BAR_LEFT}" y="${y - 13}" width="${width}" height="16" rx="2" fill="${name === "pgbell" ? "#3b5bdb" : "#adb5bd"}"/>`,
        `<text x="${BAR_LEFT + width + 6}" y="${y}">${format(value)}</text>`,
      );
    }
    y += 12;
  }
  return `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${WIDTH} ${y + 8}" width="${WIDTH}" font-family="system-ui, sans-serif" font-size="13" fill="#212529">
<title>Throughput of pgbell and its peers; longer is better</title>
<rect width="100%" height="100%" fill="#fff"/>
${shapes.join("\n")}
</svg>
`;
}
