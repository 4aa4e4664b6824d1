// The text around the network: the condition switch, the legend, hubs and a gene's partners.

const MOST_PARTNERS_LISTED = 500;

const geneButton = (gene) =>
  html("button", { type: "button", class: "gene", title: data.identifiers?.[gene] ?? data.genes[gene], "data-gene": gene }, data.genes[gene]);
const link = (text, onclick, more = {}) => html("button", { type: "button", class: "link", onclick, ...more }, text);
const note = (...text) => html("p", { class: "caption" }, ...text);
const table = (attributes, [first, ...measures], rows) => html("table", attributes,
  html("thead", {}, html("tr", {}, html("th", {}, first), measures.map((text) => numberCell(text, "th")))),
  html("tbody", {}, rows.map((cells) => html("tr", {}, cells))));
const numberCell = (text, tag = "td") => html(tag, { class: "number" }, text);
const barCell = (share) => html("td", { class: "bar" }, html("div", { style: `width:${100 * share}%` }));

function drawSwitch(chooseCondition) {
  const rows = new Map(data.conditions.map(({ group }) => [group, html("div")]));
  data.conditions.forEach(({ name, group, time, n, edges: total }, k) => {
    rows.get(group).append(html("button", {
      type: "button", "aria-label": name, "data-condition": k, onclick: () => chooseCondition(k),
      title: `${name}: ${plural(n, "sample")}, ${plural(total, "edge")}`,
    }, time));
  });
  byId("conditions").append(...[...rows].flatMap(([group, row]) => [html("span", {}, group ?? "Condition"), row]));
}

function legendEntries(toggleClass) {
  const { name, labels, colours, counts } = state.colouring;
  const tally = (code) =>
    state.view === "network" ? counts[state.condition][code] : view.scene.rows.filter((row) => classOf(row) === code).length;
  return labels.flatMap((label, code) => {
    if ((name !== "change" || code > 3) && counts.every((row) => !row[code])) return [];
    const box = html("input", { type: "checkbox", style: `accent-color:${colours[code]}`, onchange: () => toggleClass(code) });
    box.checked = !state.hiddenClasses.has(code);
    return html("label", {}, box, `${label} `, html("small", {}, count(tally(code))));
  });
}

function countsCaption() {
  const { name, labels, colours, counts } = state.colouring;
  const key = labels.flatMap((label, code) =>
    counts.some((row) => row[code]) ? [dot(colours[code]), `${label}\u2003`] : []);
  if (name !== "change" || !key.length) return key;
  return [...key, html("br"), "An edge appears if it is absent in the condition before, and disappears if it is absent in the next."];
}

function hubPanel() {
  const { name, hubs, degree, n, edges: total } = current();
  const last = degree[hubs.at(-1)];
  const tied = degree.filter((d) => d === last).length - hubs.filter((gene) => degree[gene] === last).length;
  const rows = hubs.map((gene) =>
    html("tr", {}, html("td", {}, geneButton(gene)), barCell(degree[gene] / degree[hubs[0]]), numberCell(count(degree[gene]))));
  const heading = [
    html("h2", {}, `Hubs of ${name}`),
    html("p", { class: "caption" }, `${plural(total, "edge")} from ${plural(n, "sample")}`),
  ];
  if (!hubs.length) return heading;
  return [
    ...heading,
    html("table", { id: "hubs" },
      html("thead", {}, html("tr", {}, html("th", { colspan: 2 }, "Gene"), numberCell("Degree", "th"))),
      html("tbody", {}, rows)),
    html("p", { class: "caption" }, tied ? `${plural(tied, "more gene")} with degree ${last}.` : ""),
    html("h3", {}, "Exploring"),
    html("p", { class: "caption" },
      "Click a gene for its partners, and an edge for its evidence. " +
      "Drag to move; double-click or Ctrl-scroll to zoom. Pale genes have no edge drawn in this condition, and hollow ones are not tested in it."),
  ];
}

function partnerTable(gene, rows) {
  const measures = ["ρ", edges.probability ? "P(edge)" : "Score", edges.stability ? "Returns" : "q"];
  return table({ id: "partners" }, ["Partner", ...measures], rows.map((row) => [
    html("td", {}, dot(colourOf(row)), geneButton(partner(row, gene))),
    numberCell(link(fixed(edges.partial_correlation[row], 2), () => choosePair(gene, partner(row, gene)))),
    numberCell(edges.probability ? fixed(edges.probability[row], 2) : fixed(edges.score[row], 1)),
    numberCell(edges.stability ? percent(edges.stability[row]) : qValue(edges.q_value[row])),
  ]));
}

function genePanel(gene) {
  const degree = current().degree[gene];
  const rows = rowsOfGene[gene].filter(isCurrent).sort(strongerFirst).slice(0, MOST_PARTNERS_LISTED);
  const rest = rows.length < degree
    ? [`; ${count(rows.length)} are listed here and all by `, html("code", {}, "fbia edges --gene")]
    : [];
  const most = largest(data.conditions.map((condition) => condition.degree[gene]), 1);
  const degrees = data.conditions.map((condition, k) => html("tr", {},
    html("td", {}, condition.name), barCell(condition.degree[gene] / most), numberCell(degreeText(gene, k))));
  return [
    html("h2", {}, data.genes[gene]),
    ...(data.identifiers && !data.genes[gene].includes(data.identifiers[gene]) ? [note(data.identifiers[gene])] : []),
    ...(moduleOf[gene] === null ? [] : [note(moduleLink(moduleOf[gene]))]),
    html("p", { class: "caption" }, whyUntested(gene) ? `Not tested in ${here()}: ${whyUntested(gene)}.` : `${plural(degree, "edge")} in ${here()}`, rest),
    ...(rows.length ? [partnerTable(gene, rows), note("Click a value of ρ, or an edge, for its evidence.")] : []),
    html("h3", {}, "Degree in each condition"),
    html("table", {}, html("tbody", {}, degrees)),
  ];
}

function describeScene({ rows, centre, places, caption: said }) {
  if (said) return said;
  const total = current().edges;
  if (centre !== undefined) return "The gene's strongest partners in any condition and, where they fit, theirs.";
  if (state.view === "module") {
    const { genes, edges: within } = modules[state.module];
    const part = (n, all, noun) => `${n === all ? "all" : `${count(n)} of`} its ${plural(all, noun)}`;
    return `Drawn: ${part(places.size, genes.length, "gene")}, and ${part(rows.length, within[state.condition], "edge")} in ${here()}.`;
  }
  if (rows.length === total) return total ? `All ${plural(total, "edge")} drawn.` : "";
  return `${count(rows.length)} of ${plural(total, "edge")} drawn: the core around the largest hub. Search for any other gene.`;
}

function whyNothingIsDrawn({ rows }) {
  if (state.view !== "network" || rows.length) return "";
  if (current().edges) return `None of the edges of ${here()} is in the core. Choose one of its own hubs.`;
  return `No pair passes a false discovery rate of ${data.level} in ${here()}. ` +
    "More samples, fewer genes or a higher --alpha2 may find weaker edges.";
}
