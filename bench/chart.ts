import type { StartTimes } from "./modem_start.ts";

const WIDTH = 720, LABELS = 230, BAR = 22, GAP = 6;

/** The start-up times as an SVG bar chart. */
export function drawChart(results: StartTimes[], baselineName: string, commands: number) {
  const series = [
    ["baseline", baselineName, "#8c959f"],
    ["first", "read-ahead, first start-up", "#80b3e6"],
    ["second", "read-ahead, second start-up", "#0b5cad"],
  ];
  const longest = Math.max(...results.flatMap((times) => series.map(([key]) => times[key])));
  const text = (x, y, content, more = "") => `<text x="${x}" y="${y}"${more}>${content}</text>`;
  const parts = [text(16, 28, `A modem's start-up of ${commands} commands`, ' font-size="17"')];
  let y = 40;
  for (const times of results) {
    parts.push(text(16, y += 22, `${times.roundTripMs} ms round trip`, ' font-weight="bold"'));
    y += 8;
    for (const [key, label, color] of series) {
      const width = Math.round(times[key] / longest * (WIDTH - LABELS - 76));
      parts.push(
        text(LABELS - 10, y + 16, label, ' text-anchor="end"'),
        `<rect x="${LABELS}" y="${y}" width="${width}" height="${BAR}" fill="${color}"/>`,
        text(LABELS + width + 8, y + 16, `${times[key].toFixed(1)} s`),
      );
      y += BAR + GAP;
    }
  }
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" width="${WIDTH}" height="${
      y + 12
    }" font-family="sans-serif" font-size="14">`,
    '<rect width="100%" height="100%" fill="#fff"/>',
    ...parts,
    "</svg>\n",
  ].join("\n");
}
