// Drawing a scene, with pan and zoom. Styles are attributes so that a saved SVG stands alone.

class NetworkView {
  constructor(element) {
    Object.assign(this, { element, zoom: 1, pan: [0, 0] });
    element.addEventListener("pointermove", (event) => {
      if (event.buttons !== 1) return;
      this.pan = [this.pan[0] + event.movementX, this.pan[1] + event.movementY];
      this.dragged += Math.abs(event.movementX) + Math.abs(event.movementY);
      this.placeSoon();
    });
    element.addEventListener("pointerdown", () => { this.dragged = 0; });
    element.addEventListener("click", (event) => this.dragged > 4 && event.stopPropagation(), true);
    element.addEventListener("wheel", (event) => {
      if (!event.ctrlKey && !event.metaKey) return; // a plain wheel scrolls the page
      event.preventDefault();
      this.zoomAt(event, Math.exp(-Math.max(-30, Math.min(30, event.deltaY)) / 100));
    }, { passive: false });
    element.addEventListener("dblclick", (event) => this.zoomAt(event, 2));
    new ResizeObserver(() => this.placeSoon()).observe(element.parentNode);
  }

  /** A scene has genes' `places` and edges' `rows`, or a finished `picture` of some `size`. */
  show(scene) {
    if (scene.key !== this.scene?.key) Object.assign(this, { zoom: 1, pan: [0, 0] });
    this.scene = scene;
    if (scene.picture) {
      this.element.replaceChildren(scene.picture);
      return this.place();
    }
    const rows = scene.rows.filter((row) => !state.hiddenClasses.has(classOf(row)));
    rows.sort((a, b) => classOf(a) - classOf(b)); // the plain class lies underneath
    this.lines = rows.map((row) => ({ row, element: this.line(row) }));
    const linked = new Set(rows.flatMap((row) => [edges.gene_a[row], edges.gene_b[row]]));
    const degrees = [...linked].map((gene) => current().degree[gene]).sort((a, b) => a - b);
    const typical = Math.max(1, (degrees[degrees.length >> 1] ?? 0) / 3); // keeps dense networks legible
    this.nodes = [...scene.places.keys()].map((gene) => this.node(gene, linked.has(gene), typical));
    // Labels are given out in this order: a gene's scene lists its rings from the centre out.
    if (scene.centre === undefined) this.nodes.sort((a, b) => b.radius - a.radius);
    this.labels = svg("g", { "font-size": 11.5, fill: INK, ...HALO });
    this.element.replaceChildren(
      svg("g", { "stroke-linecap": "round" }, this.lines.map((line) => line.element)),
      svg("g", { stroke: "#fff", "stroke-width": 0.8 }, this.nodes.map((node) => node.element)),
      this.labels,
    );
    this.place();
  }

  line(row) {
    const [a, b] = [edges.gene_a[row], edges.gene_b[row]];
    const { centre, rows } = this.scene;
    const central = a === centre || b === centre;
    const weight = 0.6 + 0.12 * Math.min(Math.abs(edges.score[row]), 12);
    const facts = [
      `${data.genes[a]} – ${data.genes[b]}`,
      `${data.kind.measure} ${fixed(edges.partial_correlation[row], 2)}`,
      `score ${fixed(edges.score[row], 1)}, q ${qValue(edges.q_value[row])}`,
      ...(edges.probability ? [`probability ${fixed(edges.probability[row], 3)}`] : []),
      ...(edges.stability ? [`stability ${fixed(edges.stability[row], 2)}`] : []),
      ...(edges.adjusted_for ? [adjustmentText(edges.adjusted_for[row])] : []),
      ...(data.loci ? [distanceText(a, b)] : []),
      state.colouring.labels[classOf(row)],
    ];
    return svg("line", {
      stroke: colourOf(row), "data-row": row,
      onclick: () => (b === centre ? choosePair(b, a) : choosePair(a, b)),
      "stroke-width": weight * (central ? 1.7 : rows.length > 1000 ? 0.7 : 1.1),
      "stroke-opacity": centre === undefined || central ? 0.85 : 0.45,
    }, tooltip(facts.join("\n")));
  }

  node(gene, linked, typical) {
    const degree = current().degree[gene];
    const isCentre = gene === this.scene.centre;
    const size = Math.min(1.5, Math.max(0.7, 14 / Math.sqrt(this.scene.places.size)));
    const radius = isCentre ? 11 : size * (linked ? 1.8 + 0.8 * Math.sqrt(Math.min(degree / typical, 60)) : 2.2);
    const element = svg("circle", {
      r: radius, class: "node",
      ...(whyUntested(gene) ? { stroke: isCentre ? AMBER : GREY, "stroke-width": 1.2 } : {}),
      fill: whyUntested(gene) ? "#fff" : isCentre || state.list?.genes.includes(gene) ? AMBER : linked ? INK : "#d5dbe1",
      onclick: () => chooseGene(gene),
    }, tooltip(`${data.genes[gene]}: ${whyUntested(gene) ? "not tested here" : plural(degree, "edge")}`));
    return { gene, radius, element, named: linked || isCentre || this.scene.places.size <= 100 };
  }

  fit() {
    Object.assign(this, { zoom: 1, pan: [0, 0] });
    this.place();
  }

  zoomAt(event, factor) {
    const box = this.element.getBoundingClientRect();
    this.zoomBy(factor, [event.clientX - box.x - box.width / 2, event.clientY - box.y - box.height / 2]);
  }

  zoomBy(factor, about = [0, 0]) {
    const zoom = Math.min(Math.max(this.zoom * factor, 0.5), 40);
    this.pan = this.pan.map((shift, axis) => about[axis] + ((shift - about[axis]) * zoom) / this.zoom);
    this.zoom = zoom;
    this.placeSoon();
  }

  placeSoon() {
    cancelAnimationFrame(this.frame);
    this.frame = requestAnimationFrame(() => this.place());
  }

  place() {
    const size = [this.element.clientWidth, this.element.clientHeight];
    if (this.scene.picture) return this.placePicture(size);
    const points = this.scene.extent ?? [...this.scene.places.values()];
    const high = [0, 1].map((axis) => largest(points.map((point) => point[axis]), -Infinity));
    const low = [0, 1].map((axis) => -largest(points.map((point) => -point[axis]), -Infinity));
    const fits = [0, 1].map((axis) => (size[axis] - 110) / Math.max(high[axis] - low[axis], 2));
    const stretch = this.scene.extent ? 1 : 1.4; // names are wide
    const scales = [Math.min(fits[0], stretch * fits[1]), Math.min(...fits)].map((scale) => scale * this.zoom);
    const screen = new Map([...this.scene.places].map(([gene, point]) => [
      gene,
      point.map((value, axis) =>
        size[axis] / 2 + this.pan[axis] + scales[axis] * (value - (low[axis] + high[axis]) / 2)),
    ]));
    for (const { row, element } of this.lines) {
      const [[x1, y1], [x2, y2]] = [screen.get(edges.gene_a[row]), screen.get(edges.gene_b[row])];
      fill(element, { x1, y1, x2, y2 }, []);
    }
    for (const { gene, element } of this.nodes) {
      const [cx, cy] = screen.get(gene);
      fill(element, { cx, cy }, []);
    }
    this.label(screen, size);
  }

  placePicture([width, height]) {
    const { picture, size } = this.scene;
    const scale = this.zoom * Math.min(width / size[0], (height - 50) / size[1]);
    const [x, y] = [width, height + 36].map((room, axis) => (room - scale * size[axis]) / 2 + this.pan[axis]);
    picture.setAttribute("transform", `translate(${x} ${y}) scale(${scale})`);
  }

  /** Name genes in order of importance, each on a free side, or not at all. */
  label(screen, [width, height]) {
    const { centre } = this.scene;
    const most = (this.nodes.length > 300 ? 30 : 110) * this.zoom ** 2;
    const middle = centre === undefined ? Infinity : screen.get(centre)[0] - 1;
    const discs = this.nodes.slice(0, this.nodes.length > 300 ? 40 : 300).map(({ gene, radius }) => {
      const [x, y] = screen.get(gene);
      return [x - radius, y - radius, x + radius, y + radius];
    });
    const taken = [...discs, [0, 0, width, 40]]; // and the buttons
    const isFree = ([x0, y0, x1, y1]) => x0 >= 0 && y0 >= 0 && x1 <= width && y1 <= height &&
      !taken.some((box) => x0 < box[2] && x1 > box[0] && y0 < box[3] && y1 > box[1]);
    const texts = [];
    for (const { gene, radius, named } of this.nodes) {
      if (!named || texts.length >= most) continue;
      const [x, y] = screen.get(gene);
      const name = shortened(data.genes[gene], 26);
      const weight = gene === centre ? 700 : 400;
      const [length, gap] = [textWidth(name, 11.5, weight) + 2, radius + 2];
      const beside = [[x + gap, y - 7], [x - gap - length, y - 7]];
      if (x < middle && centre !== undefined) beside.reverse();
      const box = [...beside, [x - length / 2, y - gap - 14], [x - length / 2, y + gap]]
        .map(([left, top]) => [left, top, left + length, top + 14]).find(isFree);
      if (!box) continue;
      taken.push(box);
      texts.push(svg("text", { x: box[0] + 1, y: box[1] + 11, "font-weight": weight }, name));
    }
    this.labels.replaceChildren(...texts);
  }
}
