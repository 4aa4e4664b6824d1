// The text beside the map: all modules, one module, and a pasted list of genes.

const MOST_GENES_LISTED = 500;

const moduleLink = (number) => link([html("b", {}, modules[number].name), ` ${modules[number].title}`], () => chooseModule(number));

function mapPanel() {
  const assigned = spotOf.size;
  const rows = modules.map(({ genes }, number) =>
    [html("td", {}, dot(moduleColour(number))), html("td", {}, moduleLink(number)), numberCell(count(genes.length))]);
  const hint = modules[0].geneSets ? [] : [" They are named by their hubs; ", html("code", {}, "--gene-sets"), " names them by pathway."];
  return [
    html("h2", {}, plural(modules.length, "module")),
    note(`They hold ${count(assigned)} of ${plural(data.genes.length, "gene")}, and are shared by all conditions.`, hint),
    table({ id: "modules", class: "wrap" }, ["", "", "Genes"], rows),
  ];
}

/** The 5th to 95th percentile, the quartiles and the median, from −3 to 3. */
function boxPlot(quantiles) {
  const [least, lower, median, upper, most] = quantiles.map((value) => 45 + 15 * Math.max(-3, Math.min(3, value)));
  return svg("svg", { class: "box", width: 90, height: 18 },
    rule(45, 0, 45, 18, "#cdd5dd"), rule(least, 9, most, 9, SOFT),
    svg("rect", { x: lower, y: 4, width: upper - lower, height: 10, fill: GREY }),
    rule(median, 3, median, 15, INK, { "stroke-width": 2 }), tooltip(`median ${quantiles[2]} s.d.`));
}

function modulePanel(number) {
  const { name, title, genes, membership, geneSets, activity, coherence, z } = modules[number];
  const holding = data.conditions.map((condition, k) => [
    html("td", {}, shortened(condition.name, 14)), html("td", {}, boxPlot(activity[k])),
    numberCell(coherence[k] === null ? "not tested" : fixed(coherence[k], 2)), numberCell(fixed(z[k], 0)),
  ]);
  const sets = (geneSets ?? []).map((set) =>
    [html("td", {}, set.title), numberCell(`${set.overlap}/${set.set_size}`), numberCell(qValue(set.q))]);
  const members = [...genes.slice(0, MOST_GENES_LISTED)].map((gene, i) =>
    [html("td", {}, geneButton(gene)), numberCell(degreeText(gene)), numberCell(fixed(membership[i], 2))]);
  return [
    html("h2", {}, `${name}: ${title}`), note(plural(genes.length, "gene")),
    ...(sets.length ? [table({ id: "gene-sets", class: "wrap" }, ["Gene set", "Genes", "q"], sets)] : []),
    ...(sets.length && !modules[number].byGeneSet ? [note("No set holds enough of the module to name it.")] : []),
    ...(geneSets?.length === 0 ? [note("No gene set is enriched.")] : []),
    table({ id: "holding" }, ["", "Activity", "Coherence", "z"], holding),
    note("Coherence is the genes' mean correlation; z compares it with random genes.",
      data.map.hasLevels ? "" : " The genes' levels are unknown, so activity is centred in each condition."),
    table({ id: "members" }, ["Hubs first", "Degree", "Membership"], members),
  ];
}

/** From blue through white to red, for a share from −1 to 1. */
const heatColour = (share) => tint(share < 0 ? "#2166ac" : "#b2182b", Math.abs(share));

/** In place of a network, where few of a module's genes have an edge. */
function heatScene(number) {
  const { heat, genes: members, edges: within } = modules[number];
  const { genes, values } = heat[state.condition];
  const [samples, range] = [values.length / genes.length, data.map.heatRange];
  const [left, width, slot] = [190, 760, Math.min(40, 600 / genes.length)];
  const rows = [...genes].map((gene, i) => svg("g", { class: "heat", cursor: "pointer", onclick: () => chooseGene(gene) },
    caption(left - 8, slot * (i + 0.5) + 4, "end", shortened(data.genes[gene], 24)),
    [...values.slice(i * samples, (i + 1) * samples)].map((value, j) => svg("rect", {
      x: left + (j * width) / samples, y: i * slot, width: width / samples, height: slot, fill: heatColour(value / range),
    }))));
  const bottom = slot * genes.length + 22;
  const part = (n, all, noun) => `${n === all ? "" : `${count(n)} of `}${plural(all, noun)}`;
  return {
    key: `heat ${number}`, size: [1000, bottom + 10],
    picture: svg("g", { "font-size": 13, fill: INK, "shape-rendering": "crispEdges" }, rows,
      caption(left + width / 2, bottom, "middle", `${part(samples, current().n, "sample")}, by the module's activity`, { fill: SOFT })),
    legend: [-2, -1, 1, 2].map((value) => [heatColour(value / range), `${value < 0 ? "−" : "+"}${Math.abs(value)} s.d.`]),
    caption: `The module has ${plural(within[state.condition], "edge")} in ${here()}, so its expression is drawn: ` +
      `${part(genes.length, members.length, "gene")}, the closest followers first.`,
  };
}

function listPanel() {
  const { genes, absent } = state.list;
  const { degree } = current();
  const rows = [...genes].sort((a, b) => degree[b] - degree[a]).slice(0, MOST_GENES_LISTED).map((gene) => [
    html("td", {}, geneButton(gene)),
    numberCell(moduleOf[gene] === null ? "–" : link(modules[moduleOf[gene]].name, () => chooseModule(moduleOf[gene]))),
    numberCell(degreeText(gene)),
  ]);
  const explained = (name) => (whyLeftOut(name) ? `${name} (left out: ${whyLeftOut(name)})` : name);
  const examples = absent.slice(0, 8).map(explained).join(", ") + (absent.length > 8 ? ", …" : "");
  return [
    html("h2", {}, `${plural(genes.length, "gene")} of your list`),
    note(absent.length ? `${plural(absent.length, "name")} not in the result: ${examples}. ` : "", link("Clear the list", () => goHome())),
    table({ id: "listed-genes" }, ["Gene", "Module", "Degree"], rows),
  ];
}
