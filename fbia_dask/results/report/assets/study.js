// The embedded result, what the reader has chosen, and the part of the network that this shows.

const data = JSON.parse(byId("data").textContent, unpack);
const edges = { ...data.edges, q_value: data.edges.log_q.map((log) => 10 ** log), stability: data.stability?.shares };
const modules = data.map?.modules ?? [];

/** `view` is map, network, module, gene or pair. The wider choices stay, as the way back. */
const state = {
  view: data.map ? "map" : "network", module: null, gene: null, partner: null, list: null, condition: 0,
  colouring: data.colourings[0], moduleColouring: data.map?.colourings[0], hiddenClasses: new Set(),
};

const moduleOf = data.genes.map(() => null);
modules.forEach(({ genes }, number) => genes.forEach((gene) => { moduleOf[gene] = number; }));

const MOST_PARTNERS = 70;
const MOST_LINES = 3000;
const MOST_FOR_OUTER_RING = 24;

const rowsOfGene = data.genes.map(() => []);
edges.condition.forEach((_, row) => {
  rowsOfGene[edges.gene_a[row]].push(row);
  rowsOfGene[edges.gene_b[row]].push(row);
});

const current = () => data.conditions[state.condition];
// A bare "0" or "24" would read as a count.
const here = () => `condition ${current().name}`;
/** Why a condition does not test a gene; empty if it does. */
const whyUntested = (gene, k = state.condition) => data.coverage.reasons[data.coverage.codes[k][gene]];
const degreeText = (gene, k = state.condition) => (whyUntested(gene, k) ? html("small", {}, "not tested") : count(data.conditions[k].degree[gene]));
const isCurrent = (row) => edges.condition[row] === state.condition;
const partner = (row, gene) => edges.gene_a[row] + edges.gene_b[row] - gene;
const classOf = (row) => edges[state.colouring.name][row];
const colourOf = (row) => state.colouring.colours[classOf(row)];
const strongerFirst = (a, b) =>
  edges.q_value[a] - edges.q_value[b] || Math.abs(edges.score[b]) - Math.abs(edges.score[a]);

/** In words; empty without positions. */
function distanceText(a, b) {
  if (!data.loci) return "";
  const { chromosome, start, end } = data.loci;
  const gap = Math.max(start[a], start[b]) - Math.min(end[a], end[b]);
  if (Number.isNaN(gap)) return "at an unknown distance";
  if (chromosome[a] !== chromosome[b]) return "on different chromosomes";
  if (gap <= 0) return "at the same place";
  return `${gap < 1e6 ? `${(gap / 1e3).toFixed(1)} kb` : `${(gap / 1e6).toFixed(1)} Mb`} apart`;
}

const adjustmentText = (size) => `adjusted for ${size ? plural(size, "other gene") : "no other gene"}`;

function partnersOf(gene, keep = () => true) {
  const rows = rowsOfGene[gene].filter(keep).sort(strongerFirst);
  return [...new Set(rows.map((row) => partner(row, gene)))];
}

const spellings = data.genes.map((name, gene) => {
  const identifier = data.identifiers?.[gene] ?? name;
  const label = name.endsWith(` (${identifier})`) ? name.slice(0, -identifier.length - 3) : name;
  return [name, label, identifier].map((text) => text.toLowerCase());
});

/** Genes that start with the text, then those that contain it; an exact match comes first. */
function findGenes(text, most) {
  const wanted = text.trim().toLowerCase();
  if (!wanted) return [];
  const tiers = [[], [], [], []];
  spellings.forEach((names, gene) => {
    const tests = [
      data.genes[gene] === text, names.includes(wanted),
      names.some((name) => name.startsWith(wanted)), names.some((name) => name.includes(wanted)),
    ];
    tiers[tests.indexOf(true)]?.push(gene);
  });
  tiers[1].sort((a, b) => rowsOfGene[b].length - rowsOfGene[a].length); // a label's best-connected probe
  return tiers.flat().slice(0, most);
}

/** Why the run left out a gene of this name; empty if its input had none. */
function whyLeftOut(text) {
  const { leftOut, kinds, why } = data.coverage;
  const wanted = text.trim().toLowerCase();
  return why[kinds[leftOut.findIndex((names) => names.some((name) => name.toLowerCase() === wanted))]] ?? "";
}

/** The genes of a pasted list, and its names that no gene has. */
function findList(text) {
  const given = new Map(text.split(/[\s,;]+/).filter(Boolean).map((name) => [name.toLowerCase(), name]));
  const genes = [...spellings.keys()].filter((gene) => spellings[gene].some((name) => given.has(name)));
  genes.forEach((gene) => spellings[gene].forEach((name) => given.delete(name)));
  return { genes, absent: [...given.values()] };
}

const rowsAmong = (places) => [...places.keys()].flatMap((gene) =>
  rowsOfGene[gene].filter((row) => isCurrent(row) && edges.gene_a[row] === gene && places.has(edges.gene_b[row])));

function moduleScene(number) {
  const { genes, shape, heat } = modules[number];
  if (heat[state.condition]) return heatScene(number);
  const places = new Map([...genes.slice(0, shape.length / 2)].map((gene, i) => [gene, [shape[2 * i], shape[2 * i + 1]]]));
  return { key: `module ${number}`, places, rows: rowsAmong(places).sort(strongerFirst).slice(0, MOST_LINES) };
}

function overviewScene() {
  const { genes, positions, rows } = data.overview;
  return { key: "network", places: new Map(genes.map((gene, i) => [gene, positions[i]])), rows: rows.filter(isCurrent) };
}

/** A gene, a ring of its partners in any condition and, where there is room, theirs. */
function geneScene(centre) {
  let ring = partnersOf(centre);
  if (ring.length > MOST_PARTNERS) ring = partnersOf(centre, isCurrent).slice(0, MOST_PARTNERS);
  const taken = new Set([centre, ...ring]);
  const each = ring.length <= MOST_FOR_OUTER_RING ? Math.floor(MOST_PARTNERS / ring.length) : 0;
  const branches = ring.map((gene) => {
    const outer = partnersOf(gene).filter((other) => !taken.has(other)).slice(0, Math.min(each, 8));
    outer.forEach((other) => taken.add(other));
    return { gene, outer, slots: Math.max(outer.length, 1.5) };
  });
  const slots = branches.reduce((sum, branch) => sum + branch.slots, 0);
  const inner = taken.size > ring.length + 1 ? 0.55 : 1;
  const at = (slot, radius) => {
    const angle = (2 * Math.PI * slot) / slots;
    return [1.25 * radius * Math.sin(angle), -radius * Math.cos(angle)];
  };
  const places = new Map([[centre, [0, 0]]]);
  let used = 0;
  for (const { gene, outer, slots: width } of branches) {
    places.set(gene, at(used + width / 2, inner));
    outer.forEach((other, i) => places.set(other, at(used + (width * (i + 0.5)) / outer.length, 1)));
    used += width;
  }
  const rows = [centre, ...ring]
    .flatMap((gene) => rowsOfGene[gene].filter((row) => places.has(partner(row, gene))))
    .filter(isCurrent);
  return { key: `gene ${centre}`, places, rows: [...new Set(rows)], centre, extent: [[-1.45, -1.03], [1.45, 1.03]] };
}
