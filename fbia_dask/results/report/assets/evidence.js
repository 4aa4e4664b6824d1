// One pair's evidence: its estimate in each condition, and the samples behind the chosen one.

const pairs = data.pairs;
const nConditions = data.conditions.length;

function pairIndex() {
  const [a, b] = [Math.min(state.gene, state.partner), Math.max(state.gene, state.partner)];
  return pairs ? pairs.a.findIndex((first, at) => first === a && pairs.b[at] === b) : -1;
}

/** For each condition, the pair's row among the edges, if it is one. */
const pairRows = () => data.conditions.map((_, k) =>
  rowsOfGene[state.gene].find((row) => edges.condition[row] === k && partner(row, state.gene) === state.partner));

const sum = (values) => values.reduce((a, b) => a + b, 0);
const isPlotted = (at) => at >= 0 && at < pairs.plotted;
const isTested = (k = state.condition) => !whyUntested(state.gene, k) && !whyUntested(state.partner, k);

function separatorOf(at) {
  const cell = at * nConditions + state.condition;
  const named = (size) => Math.min(size, pairs.mostNamed);
  const start = sum(pairs.separatorSizes.slice(0, cell).map(named));
  const size = pairs.separatorSizes[cell];
  return { size, light: size - pairs.adjustedFor[cell], genes: [...pairs.separators.slice(start, start + named(size))] };
}

function samplesOf(at) {
  const [all, skip, n] = [sum(pairs.points), sum(pairs.points.slice(0, state.condition)), pairs.points[state.condition]];
  const cut = (values, row) => [...values.slice(row * all + skip, row * all + skip + n)];
  const ends = [state.gene, state.partner];
  return {
    before: ends.map((gene) => cut(pairs.before, pairs.genes.indexOf(gene))),
    after: ends.map((gene) => cut(pairs.after, 2 * at + Number(gene === pairs.b[at]))),
  };
}

function forest(at, [left, right, top, bottom]) {
  const x = (value) => left + ((right - left) * (value + 1)) / 2;
  const slot = (bottom - top) / nConditions;
  const marks = pairRows().map((row, k) => {
    const [y, cell, chosen] = [top + slot * (k + 0.5), at * nConditions + k, k === state.condition];
    const rho = at < 0 ? edges.partial_correlation[row] : pairs.rho[cell];
    const before = isPlotted(at) && isTested(k) && data.kind.key === "direct" ? x(pairs.correlation[cell]) : null;
    return svg("g", { class: "estimate", cursor: "pointer", onclick: () => chooseCondition(k) },
      svg("rect", { x: left, y: y - slot / 2, width: right - left, height: slot, fill: chosen ? "#eef3f8" : "#fff" }),
      caption(left - 10, y + 4, "end", shortened(data.conditions[k].name, 24), { "font-size": Math.min(13, slot), "font-weight": chosen ? 700 : 400 }),
      isTested(k) ? [] : caption(x(0) + 8, y + 4, "start", "not tested", { fill: SOFT }),
      at < 0 || !isTested(k) ? [] : rule(x(pairs.low[cell]), y, x(pairs.high[cell]), y, INK, { "stroke-width": 1.6 }),
      before === null ? [] : rule(before, y - 6, before, y + 6, BLUE, { "stroke-width": 2.5 }),
      Number.isFinite(rho) ? svg("circle", {
        cx: x(rho), cy: y, r: Math.min(5, slot / 2.5), fill: row === undefined ? "#fff" : INK, stroke: INK, "stroke-width": 1.5,
      }) : []);
  });
  return [
    ...marks, rule(x(0), top, x(0), bottom, GREY), rule(left, bottom, right, bottom, GREY),
    ...[-1, -0.5, 0, 0.5, 1].map((tick) => caption(x(tick), bottom + 17, "middle", `${tick}`.replace("-", "−"), { fill: SOFT })),
    caption((left + right) / 2, bottom + 36, "middle", `${data.kind.measure}, with its 95% interval`, { fill: SOFT }),
  ];
}

function scatter([xs, ys], left, top, side, colour, title, suffix) {
  const place = (values) => {
    const [low, high] = [Math.min(...values), Math.max(...values)];
    return (value) => side * (0.06 + (0.88 * (value - low)) / (high - low || 1));
  };
  const [x, y] = [place(xs), place(ys)];
  const name = (gene) => shortened(data.genes[gene], 28) + suffix;
  return svg("g", { class: "scatter", transform: `translate(${left} ${top})` },
    svg("rect", { width: side, height: side, fill: "none", stroke: "#cdd5dd" }),
    xs.map((value, i) => svg("circle", { cx: x(value), cy: side - y(ys[i]), r: 3.6, fill: colour, "fill-opacity": 0.7 })),
    caption(side / 2, -10, "middle", title, { "font-weight": 700 }),
    caption(side / 2, side + 20, "middle", name(state.gene), { fill: SOFT }),
    caption(0, 0, "middle", name(state.partner), { fill: SOFT, transform: `translate(-12 ${side / 2}) rotate(-90)` }));
}

function pairScene() {
  const at = pairIndex();
  const bottom = 10 + Math.min(26 * nConditions, 260);
  const marks = forest(at, [200, 860, 10, bottom]);
  const legend = [[INK, "filled: an edge; open: not called"]];
  const [top, side, cell] = [bottom + 90, 330, at * nConditions + state.condition];
  if (!isTested()) {
    marks.push(caption(530, top + 40, "middle", `This pair is not tested in ${here()}.`, { fill: SOFT }));
  } else if (isPlotted(at)) {
    const [{ before, after }, { size, light }] = [samplesOf(at), separatorOf(at)];
    marks.push(scatter(before, size ? 150 : 365, top, side, BLUE, `${current().name}: r = ${fixed(pairs.correlation[cell], 2)}`, ""));
    const given = plural(size - light, "gene") + (light ? `, ${light} in part` : "");
    if (size) marks.push(scatter(after, 560, top, side, RED, `Given ${given}: ρ = ${fixed(pairs.rho[cell], 2)}`, ", residual"));
    if (size) legend.push([BLUE, "before conditioning"], [RED, "after"]);
  } else {
    marks.push(caption(530, top + 40, "middle", "To stay small, this file has scatter plots for the hubs' strongest edges. fbia edge --plot draws any pair's.", { fill: SOFT }));
  }
  const shown = isPlotted(at) ? pairs.points[state.condition] : current().n;
  return {
    key: `pair ${state.gene} ${state.partner}`, picture: svg("g", { "font-size": 13, fill: INK }, marks),
    size: [1000, top + side + 34], legend,
    caption: (shown < current().n ? `${shown} of ${count(current().n)} samples drawn. ` : "") +
      (nConditions > 1 ? "Each estimate uses its own condition alone, while calls pool conditions. " : "") + "Called edges tend to be overestimated.",
  };
}

function pairPanel() {
  const at = pairIndex();
  const measures = ["ρ", "q", ...(edges.adjusted_for ? ["Given"] : []), ...(edges.stability ? ["Returns"] : [])];
  const rows = pairRows().map((row, k) => [
    html("td", {}, data.conditions[k].name),
    numberCell(fixed(at < 0 ? edges.partial_correlation[row] ?? null : pairs.rho[at * nConditions + k], 2)),
    numberCell(!isTested(k) ? "not tested" : row === undefined ? "–" : qValue(edges.q_value[row])),
    ...(edges.adjusted_for ? [numberCell(edges.adjusted_for[row] ?? (isPlotted(at) && isTested(k) ? pairs.adjustedFor[at * nConditions + k] : "–"))] : []),
    ...(edges.stability ? [numberCell(percent(edges.stability[row] ?? NaN))] : []),
  ]);
  const given = [];
  if (isPlotted(at) && isTested() && data.kind.key === "direct") {
    const { size, light, genes } = separatorOf(at);
    given.push(html("h3", {}, `Conditioned on, in ${here()}`), html("p", { class: "caption", id: "separator" },
      genes.flatMap((gene, i) => [i ? ", " : "", geneButton(gene)]),
      size > genes.length ? ` and ${size - genes.length} more` : size ? "" : "No other gene, so this rests on the correlation alone.",
      light ? ` (${light} only in part, and not counted)` : ""));
  }
  return [
    html("h2", {}, geneButton(state.gene), " – ", geneButton(state.partner)),
    ...(data.loci ? [html("p", { class: "caption", id: "distance" }, `The genes lie ${distanceText(state.gene, state.partner)}.`)] : []),
    table({ id: "estimates" }, ["Condition", ...measures], rows),
    ...(edges.adjusted_for ? [note("Given counts the other genes that ρ is adjusted for.")] : []), ...given,
    html("h3", {}, "More"), note(html("code", {}, "fbia edge"), " gives these figures for any pair, called or not."),
  ];
}
