const WIDTH = 800, LABELS = 330, BAR = 22, GAP = 6;
/** The start-ups of modem_start.ts that get a bar, below that of the baseline. */
const BARS = [
  ["first", "read-ahead, nothing learnt yet", "#80b3e6"],
  ["otherMake", "read-ahead, a new card of another make", "#3d85cc"],
  ["second", "read-ahead, a known kind of card", "#0b5cad"],
];

const text = (x, y, content, more = "") => `<text x="${x}" y="${y}"${more}>${content}</text>`;

/** The start-up times at each round trip, as an SVG bar chart. */
export function drawChart(measured, baselineName: string, commands: number) {
  const groups = measured.map(({ roundTripMs, results }) => ({
    roundTripMs,
    bars: [
      { label: baselineName, color: "#8c959f", seconds: results[0].baseline.seconds },
      ...BARS.map(([wanted, label, color]) => {
        const { seconds } = results.find(({ key }) => key === wanted).ours;
        return { label, color, seconds };
      }),
    ],
  }));
  const longest = Math.max(...groups.flatMap(({ bars }) => bars.map(({ seconds }) => seconds)));
  const parts = [text(16, 28, `A modem's start-up of ${commands} commands`, ' font-size="17"')];
  let y = 40;
  for (const { roundTripMs, bars } of groups) {
    parts.push(text(16, y += 22, `${roundTripMs} ms round trip`, ' font-weight="bold"'));
    y += 8;
    for (const { label, color, seconds } of bars) {
      const width = Math.round(seconds / longest * (WIDTH - LABELS - 76));
      parts.push(
        text(LABELS - 10, y + 16, label, ' text-anchor="end"'),
        `<rect x="${LABELS}" y="${y}" width="${width}" height="${BAR}" fill="${color}"/>`,
        text(LABELS + width + 8, y + 16, `${seconds.toFixed(1)} s`),
      );
      y += BAR + GAP;
    }
  }
  const size = `width="${WIDTH}" height="${y + 12}"`;
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" ${size} font-family="sans-serif" font-size="14">`,
    '<rect width="100%" height="100%" fill="#fff"/>',
    ...parts,
    "</svg>\n",
  ].join("\n");
}
