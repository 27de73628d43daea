// The comparison as an SVG: one panel for each measure, each on a linear scale of its own.
import { BRIDGES, MEASURES } from "./peers.js";

const PANELS = ["launch", "small", "rate", "memory"];
const [PANEL_WIDTH, PANEL_HEIGHT, LABEL_WIDTH, BAR_WIDTH, ROW] = [420, 132, 128, 220, 26];

function panel(measure, figures, index) {
  const largest = Math.max(...BRIDGES.map((who) => figures[who]));
  const bar = (who, row) => {
    const [width, y] = [Math.max(2, Math.round((BAR_WIDTH * figures[who]) / largest)), 16 + row * ROW];
    const figure = Number(figures[who].toPrecision(3)).toLocaleString("en");
    return `<text y="${y + 13}">${who}</text>
<rect x="${LABEL_WIDTH}" y="${y}" width="${width}" height="18" rx="2" fill="${row ? "#afb8c1" : "#2563eb"}"/>
<text x="${LABEL_WIDTH + width + 6}" y="${y + 13}">${figure}</text>`;
  };
  const better = measure === "rate" ? "more is better" : "less is better";
  return `<g transform="translate(${20 + (index % 2) * PANEL_WIDTH} ${32 + (index >> 1) * PANEL_HEIGHT})">
<text><tspan font-weight="600">${MEASURES[measure]}</tspan><tspan dx="8" fill="#57606a">${better}</tspan></text>
${BRIDGES.map(bar).join("\n")}
</g>`;
}

export function chart(figures) {
  const [width, height] = [2 * PANEL_WIDTH + 20, 2 * PANEL_HEIGHT + 12];
  return `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${width} ${height}" width="${width}" font-family="sans-serif" font-size="13" fill="#1f2328">
<title>Reentry beside mcp-remote and hyper-mcp-remote</title>
<rect width="${width}" height="${height}" rx="8" fill="#fff"/>
${PANELS.map((measure, index) => panel(measure, figures[measure], index)).join("\n")}
</svg>
`;
}
