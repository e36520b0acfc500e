// Elements, and the two charts. Text only ever enters the page as text nodes and attribute values.
function fill(node, attributes, children) {
  for (const [key, value] of Object.entries(attributes)) {
    if (key.startsWith("on")) node.addEventListener(key.slice(2), value);
    else node.setAttribute(key, value);
  }
  node.append(...children);
  return node;
}
const html = (tag, attributes = {}, ...children) => fill(document.createElement(tag), attributes, children);
const svg = (tag, attributes = {}, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
const short = (value, digits = 4) => {
  const rounded = Number(Number(value).toPrecision(digits));
  return rounded && (Math.abs(rounded) < 1e-4 || Math.abs(rounded) >= 1e7) ? rounded.toExponential() : String(rounded);
};
const clamp = (value, low, high) => Math.min(Math.max(value, low), high);

const VERDICTS = {
  stable: ["#d6e6f2", "stable"],
  turing: ["#f3c15f", "Turing"],
  wave: ["#8fd0b9", "wave"],
  hopf: ["#e2b3cd", "Hopf"],
  "turing-hopf": ["#e08a55", "Turing–Hopf"],
  unstable: ["#b5b5b5", "unstable"],
  none: ["#ffffff", "no equilibrium"],
};
const CHART = { width: 380, height: 215, left: 54, right: 368, top: 8, bottom: 178 };

function ticks([low, high]) {
  const rough = (high - low) / 4;
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * ([1, 2, 5].find((factor) => factor * power >= 0.8 * rough) ?? 10);
  const first = Math.ceil(low / step - 1e-9);
  const count = Math.floor(high / step + 1e-9) - first + 1;
  return count > 0 && count < 20 ? Array.from({ length: count }, (_, i) => (first + i) * step) : [];
}

// The scales of a chart, and its frame with ticks and labels.
function axes(across, up, acrossLabel, upLabel) {
  const { left, right, top, bottom } = CHART;
  const x = (value) => left + ((right - left) * (value - across[0])) / (across[1] - across[0]);
  const y = (value) => bottom - ((bottom - top) * (value - up[0])) / (up[1] - up[0]);
  const text = (attributes, words) => svg("text", { "text-anchor": "middle", ...attributes }, words);
  const frame = [
    svg("rect", { class: "rd-frame", x: left, y: top, width: right - left, height: bottom - top }),
    ...ticks(across).map((value) => text({ x: x(value), y: bottom + 14 }, short(value))),
    ...ticks(up).map((value) => text({ x: left - 5, y: y(value) + 4, "text-anchor": "end" }, short(value))),
    text({ x: (left + right) / 2, y: bottom + 31, class: "rd-axis" }, acrossLabel),
    text({ transform: `translate(10 ${(top + bottom) / 2}) rotate(-90)`, class: "rd-axis" }, upLabel),
  ];
  return { x, y, frame };
}

// What is put into it is cut off at the frame.
function clipped(...children) {
  const { left, right, top, bottom } = CHART;
  const [width, height] = [right - left, bottom - top];
  return svg("svg", { x: left, y: top, width, height, viewBox: `${left} ${top} ${width} ${height}` }, ...children);
}

function drawDispersion(chart, relation, spectrum) {
  if (!relation?.k2) return chart.replaceChildren();
  const rates = relation.rates.map((rate) => (typeof rate === "number" ? rate : 0));
  const [peak, lowest] = [Math.max(...rates), Math.min(...rates)];
  const size = Math.max(Math.abs(peak), Math.abs(rates[0]) / 2.5, Math.abs(lowest) / 500) || 1;
  const range = [Math.min(Math.max(1.1 * lowest, -3 * size), -0.3 * size), Math.max(1.4 * peak, 0.6 * size)];
  const { x, y, frame } = axes([0, relation.k2.at(-1)], range, "squared wavenumber k²", "growth rate");
  const { left, right, top, bottom } = CHART;
  const parts = relation.bands.map(([low, high]) =>
    svg("rect", { class: "rd-band", x: x(low), y: top, width: Math.max(x(high) - x(low), 0.5), height: bottom }));
  if (spectrum?.power?.length) {
    const most = Math.max(...spectrum.power) || 1;
    const line = spectrum.k2.map((k2, i) => `${Math.min(x(k2), 1e4)},${bottom - (95 * spectrum.power[i]) / most}`);
    const points = `${left},${bottom} ${line.join(" ")} ${Math.min(x(spectrum.k2.at(-1)), 1e4)},${bottom}`;
    parts.push(svg("polygon", { class: "rd-spectrum", points }));
  }
  parts.push(svg("line", { class: "rd-zero", x1: left, x2: right, y1: y(0), y2: y(0) }));
  const points = rates.map((rate, i) => `${x(relation.k2[i])},${clamp(y(rate), -1e4, 1e4)}`).join(" ");
  chart.replaceChildren(clipped(...parts, svg("polyline", { class: "rd-curve", points })), ...frame);
}

// It returns a function that puts the marker at two values.
function drawRegimes(chart, { axes: names, ranges, verdicts }) {
  const { x, y, frame } = axes(...ranges, ...names);
  const { left, right, top, bottom } = CHART;
  const cells = svg("g", { "shape-rendering": "crispEdges" });
  (verdicts ?? []).forEach((row, j) => {
    const [width, height] = [(right - left) / row.length, (bottom - top) / verdicts.length];
    row.forEach((verdict, i) => {
      if (verdict === row[i - 1]) return;
      const place = { x: left + i * width, y: bottom - (j + 1) * height, width: (row.length - i) * width };
      cells.append(svg("rect", { ...place, height: height + 0.3, fill: VERDICTS[verdict]?.[0] ?? "#fff" }));
    });
  });
  const marker = svg("circle", { class: "rd-here", r: 5 });
  chart.replaceChildren(cells, ...frame, marker);
  return (across, up) => fill(marker, { cx: x(across), cy: y(up) }, []);
}

// The values under the pointer, or null outside the frame.
function valuesAt(chart, event, ranges) {
  const point = new DOMPoint(event.clientX, event.clientY).matrixTransform(chart.getScreenCTM().inverse());
  const { left, right, top, bottom } = CHART;
  const shares = [(point.x - left) / (right - left), (bottom - point.y) / (bottom - top)];
  if (shares.some((share) => share < 0 || share > 1)) return null;
  return shares.map((share, i) => ranges[i][0] + share * (ranges[i][1] - ranges[i][0]));
}
