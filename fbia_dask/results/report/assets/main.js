// Wiring: every choice changes `state` and renders again.

const view = new NetworkView(byId("network"));

const VIEWS = {
  map: { name: () => "Modules", scene: mapScene, panel: () => (state.list ? listPanel() : mapPanel()) },
  network: { name: () => "Genes", scene: overviewScene, panel: () => (state.list ? listPanel() : hubPanel()) },
  module: {
    name: () => modules[state.module].name, scene: () => moduleScene(state.module), panel: () => modulePanel(state.module),
  },
  gene: { name: () => data.genes[state.gene], scene: () => geneScene(state.gene), panel: () => genePanel(state.gene) },
  pair: { name: () => `${data.genes[state.gene]} – ${data.genes[state.partner]}`, scene: pairScene, panel: pairPanel },
};

function trail() {
  const reached = { map: data.map, network: true, module: state.module, gene: state.gene, pair: state.partner };
  return Object.keys(VIEWS).filter((name) => reached[name] !== null).map((name) => html("button", {
    type: "button", "data-view": name, "aria-current": name === state.view, onclick: () => go({ view: name }),
  }, shortened(VIEWS[name].name(), 32)));
}

function drawKey() {
  const onMap = state.view === "map";
  const [choices, chosen] = onMap ? [data.map.colourings, state.moduleColouring] : [data.colourings, state.colouring];
  byId("colouring").replaceChildren(...choices.map(({ name, title }) => html("option", { value: name }, title)));
  byId("colouring").value = chosen.name;
  byId("colouring").hidden = !onMap && Boolean(view.scene.picture);
  const entries = view.scene.legend?.map(([colour, label]) => html("span", {}, dot(colour), label));
  byId("legend").replaceChildren(...(entries ?? legendEntries(toggleClass)));
}

function render() {
  const scene = VIEWS[state.view].scene();
  view.show(scene);
  for (const button of byId("conditions").querySelectorAll("button")) {
    button.setAttribute("aria-pressed", Number(button.dataset.condition) === state.condition);
  }
  byId("trail").replaceChildren(...trail());
  byId("nothing").textContent = whyNothingIsDrawn(scene);
  byId("nothing").hidden = !byId("nothing").textContent;
  byId("shown").textContent = describeScene(scene);
  byId("side").replaceChildren(...VIEWS[state.view].panel());
  byId("counts-caption").replaceChildren(...countsCaption());
  drawKey();
  drawCounts(chooseCondition);
  drawDegrees();
}

function go(changes) {
  Object.assign(state, changes);
  byId("search-message").textContent = "";
  if (document.activeElement !== byId("gene")) byId("gene").value = "";
  render();
  byId("side").scrollTop = 0;
}

function goHome(list = null) {
  go({ view: data.map ? "map" : "network", module: null, gene: null, partner: null, list });
}

function chooseModule(module) {
  go({ view: "module", module, gene: null, partner: null });
}

function choosePair(gene, partner) {
  go({ view: "pair", module: moduleOf[gene], gene, partner });
}

function chooseCondition(condition) {
  state.condition = condition;
  render();
}

function chooseGene(gene) {
  go({ view: "gene", module: moduleOf[gene], gene, partner: null });
}

function search(text) {
  const [gene] = findGenes(text, 1);
  const module = modules.findIndex(({ name }) => name === text.trim().toUpperCase());
  const list = findList(text);
  if (module >= 0 && !list.genes.length) chooseModule(module);
  else if (!list.genes.length && whyLeftOut(text)) byId("search-message").textContent = `${text.trim()} was left out of the run: ${whyLeftOut(text)}.`;
  else if (gene !== undefined) chooseGene(gene);
  else if (list.genes.length) goHome(list);
  else byId("search-message").textContent = `No gene has such a name.${data.identifiers ? "" : " For symbols, make the report with --labels."}`;
}

function toggleClass(code) {
  if (!state.hiddenClasses.delete(code)) state.hiddenClasses.add(code);
  view.show(view.scene);
}

byId("gene").addEventListener("input", ({ target, inputType }) => {
  const found = findGenes(target.value, 20);
  byId("matches").replaceChildren(...found.map((gene) => html("option", { value: data.genes[gene] })));
  byId("search-message").textContent = "";
  const picked = !inputType || inputType === "insertReplacementText"; // from the list, not typed
  if (!target.value) goHome();
  else if (picked && data.genes[found[0]] === target.value) chooseGene(found[0]);
});
byId("search").addEventListener("submit", (event) => {
  event.preventDefault();
  search(byId("gene").value);
});
document.addEventListener("click", ({ target }) => {
  if (!target.matches("button.gene")) return;
  chooseGene(Number(target.dataset.gene));
  byId("explorer").scrollIntoView({ block: "nearest" });
});
byId("colouring").addEventListener("change", ({ target }) => {
  if (state.view === "map") state.moduleColouring = data.map.colourings[target.selectedIndex];
  else Object.assign(state, { colouring: data.colourings[target.selectedIndex], hiddenClasses: new Set() });
  render();
});
byId("zoom-in").addEventListener("click", () => view.zoomBy(1.5));
byId("zoom-out").addEventListener("click", () => view.zoomBy(1 / 1.5));
byId("zoom-fit").addEventListener("click", () => view.fit());
byId("save").addEventListener("click", () => saveFigure(view));

drawSwitch(chooseCondition);
drawHistogram();
if (data.conditions.length > 1) drawOverlap();
render();
