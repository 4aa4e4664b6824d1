// The four charts, as SVG in a fixed frame.

const FRAME = { width: 580, height: 300, left: 56, right: 566, top: 12, bottom: 256 };
const compact = new Intl.NumberFormat("en-US", { notation: "compact" }).format;

function linearAxis(low, high, from, to) {
  const rough = (high - low) / 6;
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = Math.max(1, [1, 2, 5, 10].find((times) => times * power >= rough) * power);
  const ticks = [];
  for (let tick = Math.ceil(low / step) * step + 0; tick <= high; tick += step) ticks.push(tick);
  return { ticks, at: (value) => from + ((to - from) * (value - low)) / (high - low) };
}

function logAxis(low, high, from, to) {
  const ticks = [];
  for (let power = 1; power <= high; power *= 10) {
    for (const times of high > 2000 ? [1] : [1, 2, 5]) if (times * power <= high) ticks.push(times * power);
  }
  const share = (value) => Math.log(Math.max(value, low) / low) / Math.log(high / low);
  return { ticks, at: (value) => from + (to - from) * share(value) };
}

const caption = (x, y, anchor, text, more = {}) => svg("text", { x, y, "text-anchor": anchor, ...more }, text);
const rule = (x1, y1, x2, y2, stroke, more = {}) => svg("line", { x1, y1, x2, y2, stroke, ...more });
const curve = (points, stroke) =>
  svg("polyline", { points: points.join(" "), fill: "none", stroke, "stroke-width": 2 });

function axes(x, y, xLabel, yLabel) {
  const { left, right, top, bottom } = FRAME;
  return [
    y.ticks.flatMap((tick) => [
      rule(left, y.at(tick), right, y.at(tick), "#eef1f4"),
      caption(left - 8, y.at(tick) + 4, "end", compact(tick)),
    ]),
    x.ticks.map((tick) => caption(x.at(tick), bottom + 17, "middle", compact(tick))),
    rule(left, bottom, right, bottom, "#b9c3cd"),
    caption((left + right) / 2, bottom + 36, "middle", xLabel),
    caption(0, 0, "middle", yLabel, { transform: `translate(12 ${(top + bottom) / 2}) rotate(-90)` }),
  ].flat();
}

function plot(id, ...marks) {
  byId(id).setAttribute("viewBox", `0 0 ${FRAME.width} ${FRAME.height}`);
  byId(id).replaceChildren(...marks.flat());
}

const noEdges = () => caption(FRAME.width / 2, FRAME.height / 2, "middle", "No edges", { "font-size": 14 });

/** Condition names under columns: slanted where they are wide, thinned where they are many. */
function columnNames(centreOf, width, y) {
  const slanted = 6.5 * largest(data.conditions.map(({ name }) => name.length), 0) > width - 4;
  return data.conditions.flatMap(({ name }, k) => {
    if (k % Math.ceil(15 / width)) return [];
    if (!slanted) return caption(centreOf(k), y + 17, "middle", name);
    const transform = `translate(${centreOf(k) + 3} ${y + 11}) rotate(-35)`;
    return caption(0, 0, "end", shortened(name, 11), { transform });
  });
}

function drawCounts(chooseCondition) {
  const { left, right, top, bottom } = FRAME;
  const { counts, colours, labels } = state.colouring;
  const most = largest(data.conditions.map((condition) => condition.edges), 0);
  if (!most) return plot("counts", noEdges());
  const y = linearAxis(0, most * 1.08, bottom, top);
  const slot = (right - left) / data.conditions.length;
  const width = Math.min(slot * 0.72, 70);
  const centreOf = (k) => left + slot * (k + 0.5);
  const bars = data.conditions.map(({ name, edges: total }, k) => {
    let below = 0;
    const parts = counts[k].map((n, code) => {
      below += n;
      return svg("rect", {
        x: centreOf(k) - width / 2, width, y: y.at(below), height: bottom - y.at(n), fill: colours[code],
      }, tooltip(`${name}, ${labels[code]}: ${count(n)}`));
    });
    const chosen = k === state.condition;
    if (chosen || slot > 7 * count(most).length) {
      parts.push(caption(centreOf(k), y.at(total) - 5, "middle", count(total), chosen ? { fill: INK, "font-weight": 700 } : {}));
    }
    return svg("g", { cursor: "pointer", onclick: () => chooseCondition(k) }, parts);
  });
  plot("counts", axes({ ticks: [] }, y, "", "edges"), bars, columnNames(centreOf, slot, bottom));
}

function drawHistogram() {
  const { left, right, top, bottom } = FRAME;
  const { edges: marks, counts, nullCounts, threshold, label } = data.histogram;
  const x = linearAxis(marks[0], marks.at(-1), left, right);
  const y = logAxis(0.5, 1.5 * largest([...counts, ...nullCounts], 5), bottom, top);
  const middle = (bin) => (marks[bin] + marks[bin + 1]) / 2;
  const bars = counts.map((n, bin) => svg("rect", {
    x: x.at(marks[bin]), width: 0.86 * (x.at(marks[bin + 1]) - x.at(marks[bin])),
    y: y.at(n), height: bottom - y.at(n),
    fill: threshold !== null && middle(bin) >= threshold ? "#eba584" : "#c3ccd5",
  }, tooltip(`${marks[bin].toFixed(2)} to ${marks[bin + 1].toFixed(2)}: ${count(n)}`)));
  const visible = (bin) => [bin - 1, bin].some((near) => nullCounts[near] > 0.5);
  const expected = nullCounts.flatMap((n, bin) => (visible(bin) ? [[x.at(middle(bin)), y.at(n)]] : []));
  const cut = [];
  if (threshold !== null) {
    const at = x.at(Math.max(threshold, marks[0]));
    const side = at > right - 170 ? -1 : 1;
    const text = `threshold ${threshold.toFixed(2)}, FDR ${data.level}`;
    cut.push(
      rule(at, top, at, bottom, RED, { class: "threshold", "stroke-dasharray": "4 3", "stroke-width": 1.5 }),
      caption(at + 7 * side, top + 11, side > 0 ? "start" : "end", text, { fill: RED }),
    );
  }
  plot("histogram", axes(x, y, label, "scores"), bars, curve(expected, INK), cut);
}

function drawDegrees() {
  const { left, right, top, bottom } = FRAME;
  const { degrees, genes, line, likeliest, exponent, rSquared, likelihoodExponent } = current().distribution;
  const connected = genes.reduce((sum, n) => sum + n, 0);
  byId("degrees-title").textContent = `Degrees in ${here()}`;
  const fits = exponent === null ? ["Too few distinct degrees to fit a power law."] : [
    dot(RED), `Power law by least squares: exponent ${fixed(exponent, 2)}, R² ${fixed(rSquared, 2)}`, html("br"),
    dot(BLUE), `By maximum likelihood: exponent ${fixed(likelihoodExponent, 2)}`,
  ];
  byId("degrees-caption").replaceChildren(
    `${count(connected)} of ${plural(data.genes.length, "gene")} have an edge.`, html("br"), ...fits);
  if (!connected) return plot("degrees", noEdges());
  const x = logAxis(0.85, 1.2 * largest(degrees, 4), left, right);
  const y = logAxis(0.6, 1.4 * largest([...genes, ...line, ...likeliest], 4), bottom, top);
  const through = (fitted) =>
    degrees.flatMap((degree, i) => (fitted[i] >= 0.6 ? [[x.at(degree), y.at(fitted[i])]] : []));
  const points = degrees.map((degree, i) => svg("circle", {
    cx: x.at(degree), cy: y.at(genes[i]), r: 4, fill: INK, stroke: "#fff",
  }, tooltip(`${plural(genes[i], "gene")} with ${plural(degree, "edge")}`)));
  plot("degrees", axes(x, y, "degree", "genes"), curve(through(line), RED), curve(through(likeliest), BLUE), points);
}

function drawOverlap() {
  const names = data.conditions.map(({ name }) => name);
  const [left, right, top, bottom] = [96, 520, 4, FRAME.bottom];
  const [width, height] = [(right - left) / names.length, (bottom - top) / names.length];
  const gap = names.length > 30 ? 0 : 1.5;
  const cells = data.shared.flatMap((row, i) => row.flatMap((both, j) => {
    const either = data.either[i][j];
    const share = either ? both / either : 0;
    const [x, y] = [left + j * width, top + i * height];
    const colour = i === j || !either ? "#eef1f4" : `hsl(208 65% ${96 - 66 * share}%)`;
    const facts = i === j
      ? `${names[i]}: ${plural(both, "edge")}`
      : `${names[i]} and ${names[j]}: ${count(both)} shared of ${count(either)}`;
    const cell = svg("rect", { x, y, width: width - gap, height: height - gap, fill: colour }, tooltip(facts));
    if (i === j || height < 13) return cell;
    return [cell, caption(x + width / 2, y + height / 2 + 3, "middle", either ? `${Math.round(100 * share)}` : "–", {
      fill: share > 0.6 ? "#fff" : INK, "font-size": Math.min(14, height * 0.58), "pointer-events": "none",
    })];
  }));
  const rowNames = names.flatMap((name, k) =>
    k % Math.ceil(12 / height) ? [] : caption(left - 8, top + (k + 0.5) * height + 3, "end", shortened(name, 13)));
  plot("overlap", cells, rowNames, columnNames((k) => left + (k + 0.5) * width, width, bottom));
}
