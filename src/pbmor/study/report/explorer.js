// Any column of a sweep against any other, drawn by BokehJS. Nothing is unpacked until an explorer is opened.
const ALWAYS_ON_HOVER = ["error", "estimated_error", "exceeds"];

function unpacked(text) {
  const bytes = Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0));
  return new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip")));
}

async function loadBokeh() {
  const code = await unpacked(document.getElementById("bokeh").textContent).text();
  if (!window.Bokeh) document.head.append(element("script", {}, code));
}

// Children that are strings become text, so a user's names are never read as markup.
function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

function choice(name, labels) {
  return element("select", { name }, ...labels.map((label, index) => new Option(label, index)));
}

function labelled(text, control) {
  return element("label", {}, `${text} `, control);
}

// Over less than two decades, Bokeh spaces the ticks as on a linear axis, which leaves the lower half without any.
function markShortLogAxis(axis, values) {
  const decades = values.map(Math.log10).sort();
  const span = decades.at(-1) - decades[0];
  if (span < 0.7 || span > 2) return;
  const ticks = [-1, 0, 1, 2, 3].flatMap((k) => [1, 2, 3, 5, 7].map((digit) => digit * 10 ** (Math.floor(decades[0]) + k)));
  axis.ticker = new Bokeh.FixedTicker({ ticks });
  axis.formatter = new Bokeh.PrintfTickFormatter({ format: "%.1g" });
}

class Explorer {
  constructor(place, datasets) {
    this.datasets = datasets;
    this.reduction = choice("reduction", datasets.map((dataset) => dataset.name));
    this.input = choice("input", ["all", ...datasets[0].inputs]);
    this.axes = { x: this.axis("x"), y: this.axis("y") };
    this.filters = element("div", {});
    this.legend = element("p", { className: "controls" });
    this.plot = element("div", { className: "plot" });
    this.count = element("p", { className: "note count" });
    const add = element("button", { type: "button", name: "filter", onclick: () => this.addFilter() }, "Add a filter");
    const axes = Object.entries(this.axes).map(([name, { column, isLog }]) =>
      element("span", {}, labelled(name, column), " ", labelled("log", isLog)),
    );
    const first = [labelled("Reduction", this.reduction), labelled("Input", this.input)];
    const form = element("form", {}, element("div", { className: "controls" }, ...first, ...axes, add), this.filters);
    form.addEventListener("change", (event) => (event.target === this.reduction ? this.load() : this.draw()));
    form.addEventListener("submit", (event) => event.preventDefault());
    place.append(form, this.legend, this.plot, this.count);
  }

  axis(name) {
    const column = choice(name, []);
    const isLog = element("input", { type: "checkbox", name: `log-${name}` });
    column.addEventListener("change", () => (isLog.checked = this.columns.get(column.value).isLog));
    return { column, isLog };
  }

  // Fill a list with the columns. Its choice stays if this reduction has that column too.
  offerColumns(list, otherwise) {
    const chosen = this.columns.has(list.value) ? list.value : otherwise;
    const offered = [...this.columns.values()].filter((column) => column.name !== "input");
    list.replaceChildren(...offered.map((column) => new Option(column.label, column.name)));
    list.value = chosen;
  }

  async load() {
    const dataset = this.datasets[this.reduction.value];
    const values = new Float64Array(await unpacked(dataset.values).arrayBuffer());
    const rows = values.length / dataset.columns.length;
    const withValues = (column, k) => [column.name, { ...column, values: values.subarray(k * rows, (k + 1) * rows) }];
    this.dataset = dataset;
    this.columns = new Map(dataset.columns.map(withValues));
    const first = {
      x: dataset.columns.find((column) => column.isParameter)?.name ?? "sample",
      y: this.columns.has("estimated_error") ? "estimated_error" : "error",
    };
    for (const [name, { column, isLog }] of Object.entries(this.axes)) {
      const before = column.value;
      this.offerColumns(column, first[name]);
      if (column.value !== before) isLog.checked = this.columns.get(column.value).isLog;
    }
    for (const list of this.filters.querySelectorAll("select")) this.offerColumns(list, first.x);
    this.draw();
  }

  addFilter() {
    const column = choice("column", []);
    const [least, most] = ["least", "most"].map((name) => element("input", { type: "number", step: "any", name }));
    const hint = () => {
      const values = this.columns.get(column.value).values.filter(Number.isFinite).sort();
      least.placeholder = values.at(0)?.toPrecision(4) ?? "";
      most.placeholder = values.at(-1)?.toPrecision(4) ?? "";
    };
    const remove = element("button", { type: "button" }, "Remove");
    const parts = [labelled("Only", column), labelled("from", least), labelled("to", most), remove];
    const filter = element("div", { className: "controls" }, ...parts);
    remove.addEventListener("click", () => {
      filter.remove();
      this.draw();
    });
    column.addEventListener("change", hint);
    this.offerColumns(column, this.axes.x.column.value);
    hint();
    this.filters.append(filter);
  }

  // The rows that pass every filter, and of those the ones that have a place on both axes.
  rows() {
    const inputs = this.columns.get("input").values;
    const input = this.input.value - 1;
    let passing = [...inputs.keys()].filter((row) => input < 0 || inputs[row] === input);
    for (const filter of this.filters.children) {
      const { values } = this.columns.get(filter.querySelector("select").value);
      const [least, most] = [...filter.querySelectorAll("input")].map((end) => end.valueAsNumber);
      if (!Number.isNaN(least)) passing = passing.filter((row) => values[row] >= least);
      if (!Number.isNaN(most)) passing = passing.filter((row) => values[row] <= most);
    }
    let drawn = passing;
    for (const { column, isLog } of Object.values(this.axes)) {
      const { values } = this.columns.get(column.value);
      drawn = drawn.filter((row) => Number.isFinite(values[row]) && (values[row] > 0 || !isLog.checked));
    }
    return { passing, drawn };
  }

  draw() {
    const { passing, drawn } = this.rows();
    const [x, y] = Object.values(this.axes).map(({ column }) => this.columns.get(column.value));
    const isHovered = (column) => column.isParameter || [x.name, y.name, ...ALWAYS_ON_HOVER].includes(column.name);
    const hovered = [...this.columns.values()].filter((column) => isHovered(column) && column.name !== "sample");
    const taken = (name) => Float64Array.from(drawn, (row) => this.columns.get(name).values[row]);
    const groups = this.columns.has("exceeds") ? ["within the limits", "beyond a limit"] : this.dataset.inputs;
    const data = {
      x: taken(x.name),
      y: taken(y.name),
      sample: taken("sample"),
      input: Array.from(taken("input"), (input) => this.dataset.inputs[input]),
      colour: Array.from(taken(this.columns.has("exceeds") ? "exceeds" : "input"), (k) => COLOURS[k % COLOURS.length]),
      ...Object.fromEntries(hovered.map((column, k) => [`hovered${k}`, taken(column.name)])),
    };
    const mark = (k) => element("span", { style: `color: ${COLOURS[k % COLOURS.length]}` }, "\u25cf ");
    this.legend.replaceChildren(...groups.map((group, k) => element("span", {}, mark(k), group)));
    this.show(data, x, y, hovered);
    this.count.textContent = this.counted(passing.length, drawn.length);
  }

  show(data, x, y, hovered) {
    const scale = (name) => (this.axes[name].isLog.checked && data.x.length ? "log" : "linear");
    const hover = new Bokeh.HoverTool({
      tooltips: [["sample", "@sample{0}"], ["input", "@input"], ...hovered.map((one, k) => [one.label, `@hovered${k}{%.6g}`])],
      formatters: Object.fromEntries(hovered.map((_, k) => [`@hovered${k}`, "printf"])),
      sort_by: "distance",
      limit: 1,
    });
    const figure = Bokeh.Plotting.figure({
      tools: ["box_zoom", "pan", "reset", "save", hover],
      sizing_mode: "stretch_both",
      x_axis_type: scale("x"),
      y_axis_type: scale("y"),
      x_axis_label: new Bokeh.PlainText({ text: x.label }),
      y_axis_label: new Bokeh.PlainText({ text: y.label }),
    });
    figure.toolbar.logo = null;
    figure.toolbar.active_drag = figure.toolbar.tools[0];
    if (scale("x") === "log") markShortLogAxis(figure.xaxis, data.x);
    if (scale("y") === "log") markShortLogAxis(figure.yaxis, data.y);
    figure.scatter({ field: "x" }, { field: "y" }, {
      source: new Bokeh.ColumnDataSource({ data }),
      size: data.x.length > 2000 ? 4 : 7,
      fill_color: { field: "colour" },
      fill_alpha: 0.6,
      line_color: null,
    });
    // One after the other, since showing takes a moment.
    this.shown = Promise.resolve(this.shown).then((view) => {
      view?.remove();
      view?.model.document.clear();
      this.plot.replaceChildren();
      return Bokeh.Plotting.show(figure, this.plot);
    });
  }

  counted(passing, drawn) {
    const { samples, allSamples, inputs } = this.dataset;
    const text = (number) => number.toLocaleString("en");
    const sentences = [`${text(passing)} of ${text(samples * inputs.length)} runs pass the filters.`];
    if (drawn < passing) sentences.push(`${text(passing - drawn)} of them have no value that these axes can show.`);
    if (samples < allSamples) {
      sentences.push(
        `This page holds ${text(samples)} of the ${text(allSamples)} samples: a fair choice, the worst, and those near a limit or far beyond it.`,
        "So the extremes are more common here than in the sweep.",
      );
    }
    return [...sentences, "Point at a dot for its values, and drag to zoom."].join(" ");
  }
}

for (const place of document.querySelectorAll(".explorer")) {
  const open = async () => {
    await loadBokeh();
    await new Explorer(place, JSON.parse(place.querySelector("script").textContent)).load();
  };
  place.addEventListener("toggle", open, { once: true });
}
