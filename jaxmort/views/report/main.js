// The page as a whole: counts, filters, the trend and the table.

const PAGE_SIZE = 20;
const MOST_OPTIONS = 500;

const distrust = [];
report.worstFirst.forEach((row, place) => (distrust[row] = place + 1));

const numeric = (name, values, text = formatted) => ({ name, values, cell: (row) => text(values[row]) });
const fixed = (digits) => (value) => (value !== null && value < 1e4 ? value.toFixed(digits) : formatted(value));
const measures = [
  numeric(report.expectancy.name, report.expectancy.values, fixed(2)),
  numeric("misfit, %", report.misfit, fixed(1)),
  numeric("dispersion", report.measures.dispersion),
  numeric("deviance", report.measures.deviance),
  ...report.parameters.map(({ name, values }) => numeric(name, values)),
];
const columns = [
  { ...numeric("#", distrust), rises: true },
  ...report.keys.map((key) => ({ name: key.name, values: key.code, cell: (row) => labelOf(key, row), isText: true, rises: true })),
  { name: "status", values: report.status, cell: badge, isText: true },
  ...measures,
];
const words = everyRow.map((row) => `${nameOf(row)} ${statusOf(row)} ${labelOf(report.message, row)}`.toLowerCase());

const view = {
  rows: [], // those that pass the filters, in the table's order
  column: columns[0],
  direction: 1,
  page: 0,
  status: null,
  filters: [],
  chosen: report.worstFirst.find((row) => report.misfit[row] !== null) ?? report.worstFirst[0],
};

function showHeader() {
  const { ages, loss } = report.settings;
  const schedules = `${counted(everyRow.length)} schedule${everyRow.length === 1 ? "" : "s"}`;
  byId("formula").textContent = report.law.formula;
  byId("summary").textContent = `${schedules} · ages ${ages} · ${loss} loss`;
  byId("misfit-note").textContent =
    "Failed fits come first, and then the largest misfit: the typical relative gap between data and curve" +
    (drawing.hasCounts ? ", beyond what chance explains." : ".") +
    " Click a row to see its fit, or a heading to sort.";
  for (const id of ["settings", "versions"]) {
    const pairs = Object.entries(report[id]);
    byId(id).append(...pairs.flatMap(([name, text]) => [element("dt", {}, name), element("dd", {}, text)]));
  }
  report.statuses.forEach(({ name, meaning }, status) => {
    const count = report.status.filter((own) => own === status).length;
    const parts = [element("strong", {}, counted(count)), name, element("span", { class: "quiet" }, meaning)];
    const button = element("button", { type: "button", class: name }, ...parts);
    button.disabled = count === 0;
    button.addEventListener("click", () => {
      view.status = view.status === status ? null : status;
      refresh();
    });
    byId("statuses").append(button);
  });
}

function makeFilters() {
  const add = (name, ...controls) => byId("clear").before(element("label", {}, name, ...controls));
  for (const key of report.keys) {
    if (key === timeKey) {
      const [first, last] = extent(report.time).map((time) =>
        element("input", { type: "number", step: "any", placeholder: Math.floor(time) }));
      last.ariaLabel = `${key.name}, to`;
      add(key.name, first, "to", last);
      // A date or a split year lies a fraction after its year, and still belongs to it.
      const below = (time) => (Number.isInteger(last.valueAsNumber) ? Math.floor(time) : time);
      view.filters.push((row) => !(report.time[row] < first.valueAsNumber || below(report.time[row]) > last.valueAsNumber));
    } else if (key.labels.length > 1 && key.labels.length <= MOST_OPTIONS) {
      const select = element("select", {}, ...["all", ...key.labels].map((label) => element("option", {}, label)));
      add(key.name, select);
      view.filters.push((row) => select.selectedIndex === 0 || key.code[row] === select.selectedIndex - 1);
    }
  }
  byId("filters").addEventListener("input", refresh);
  byId("filters").addEventListener("submit", (event) => event.preventDefault());
  byId("clear").addEventListener("click", () => {
    byId("filters").reset();
    view.status = null;
    refresh();
  });
  byId("filters").hidden = byId("trends").hidden = everyRow.length === 1;
}

function makeControls() {
  const headings = columns.map((column) => {
    const button = element("button", { type: "button" }, column.name);
    button.addEventListener("click", () => {
      view.direction = view.column === column ? -view.direction : column.rises ? 1 : -1;
      view.column = column;
      refresh();
    });
    return element("th", { class: column.isText ? "text" : "" }, button);
  });
  byId("schedules").tHead.append(element("tr", {}, ...headings));
  for (const [id, step] of [["previous", -1], ["next", 1]]) {
    byId(id).addEventListener("click", () => {
      view.page += step;
      showTable();
    });
  }
  byId("trend-title").textContent = timeKey ? "Trends" : "Across schedules";
  byId("trend-measure").append(...measures.map(({ name }) => element("option", {}, name)));
  byId("trend-measure").addEventListener("change", drawTrend);
}

// A word must start a word of the row, so that "male" does not find "female".
function searchFilter() {
  const escaped = (term) => term.replace(/[\\^$.*+?()[\]{}|]/g, "\\$&");
  const terms = byId("search").value.toLowerCase().split(/\s+/).filter(Boolean);
  const patterns = terms.map((term) => new RegExp((/^[a-z]/.test(term) ? "(?:^|[^a-z_])" : "") + escaped(term)));
  return (row) => patterns.every((pattern) => pattern.test(words[row]));
}

function refresh() {
  const filters = [...view.filters, searchFilter(), (row) => [null, report.status[row]].includes(view.status)];
  const { values } = view.column;
  view.rows = report.worstFirst.filter((row) => filters.every((passes) => passes(row)));
  view.rows.sort((a, b) => (values[a] === null) - (values[b] === null) || view.direction * (values[a] - values[b]));
  view.page = 0;
  [...byId("statuses").children].forEach((button, status) => (button.ariaPressed = status === view.status));
  if (view.rows.length && !view.rows.includes(view.chosen)) {
    view.chosen = view.rows[0];
    showDetail(view.chosen, choose);
  }
  showTable();
  drawTrend();
}

function choose(row) {
  view.chosen = row;
  if (view.rows.includes(row)) view.page = Math.floor(view.rows.indexOf(row) / PAGE_SIZE);
  showTable();
  drawTrend();
  showDetail(row, choose);
}

function showTable() {
  const table = byId("schedules");
  const first = view.page * PAGE_SIZE;
  const rows = view.rows.slice(first, first + PAGE_SIZE);
  columns.forEach((column, place) => {
    const order = view.direction > 0 ? "ascending" : "descending";
    table.tHead.rows[0].cells[place].ariaSort = column === view.column ? order : null;
  });
  table.tBodies[0].replaceChildren(...rows.map(tableRow));
  byId("count").textContent = rows.length
    ? `${counted(first + 1)}–${counted(first + rows.length)} of ${counted(view.rows.length)}`
    : "No schedule passes the filters";
  byId("previous").disabled = first === 0;
  byId("next").disabled = first + PAGE_SIZE >= view.rows.length;
}

function tableRow(row) {
  const cells = columns.map((column) => element("td", { class: column.isText ? "text" : "" }, column.cell(row)));
  const line = element("tr", { tabindex: 0, "aria-current": row === view.chosen }, ...cells);
  const open = (target) => {
    if (target === undefined) return;
    choose(target);
    byId("schedules").querySelector('[aria-current="true"]').focus({ preventScroll: true });
    byId("curve").scrollIntoView({ block: "nearest" });
  };
  line.addEventListener("click", () => open(row));
  line.addEventListener("keydown", (event) => {
    const step = { Enter: 0, ArrowDown: 1, ArrowUp: -1 }[event.key];
    if (step === undefined) return;
    event.preventDefault();
    open(view.rows[view.rows.indexOf(row) + step]);
  });
  return line;
}

// Over time if there is any; otherwise the schedules stand in the order of the measure.
function drawTrend() {
  const { name, values, cell } = measures[byId("trend-measure").selectedIndex];
  const rows = view.rows.filter((row) => values[row] !== null);
  rows.sort((a, b) => (timeKey ? report.time[a] - report.time[b] : values[a] - values[b]));
  const places = timeKey ? report.time : [];
  if (!timeKey) rows.forEach((row, place) => (places[row] = place + 1));
  const points = (some) => [some.map((row) => places[row]), some.map((row) => values[row])];
  const [xs, ys] = points(rows);
  const [low, high] = extent(ys);
  const up = low > 0 && high > 30 * low ? logAxis(name, ys) : linearAxis(name, ys);
  const chart = new Chart("trend", 250, linearAxis(timeKey?.name ?? "Rank", xs, { isWhole: true, margin: 0.02 }), up);
  if (!rows.length) chart.note("No values");

  const seriesOf = (code) => rows.filter((row) => report.series.code[row] === code);
  const codes = new Set(rows.map((row) => report.series.code[row]));
  const isFew = codes.size <= colours.length;
  const isCrowded = rows.length > 300;
  const legend = [];
  report.groups.labels.forEach((label, group) => {
    const own = rows.filter((row) => report.groups.code[row] === group);
    chart.dots(...points(own), isCrowded ? 3 : 6, { stroke: colours[group], opacity: isCrowded && !isFew ? 0.4 : 0.9 });
    if (own.length && label) legend.push([label, dotSample(colours[group])]);
  });
  for (const own of timeKey && isFew ? [...codes].map(seriesOf) : []) {
    chart.line(...points(own), { stroke: colours[report.groups.code[own[0]]], opacity: 0.7 });
  }
  const chosenCode = report.series.code[view.chosen];
  if (timeKey && codes.has(chosenCode) && !isFew) {
    const style = { stroke: "#1d2430", "stroke-width": 1.5 };
    chart.line(...points(seriesOf(chosenCode)), style);
    legend.push([report.series.labels[chosenCode], style]);
  }
  if (rows.includes(view.chosen)) {
    const [cx, cy] = [chart.x(places[view.chosen]), chart.y(values[view.chosen])];
    chart.svg.append(shape("circle", { cx, cy, r: 6, fill: "none", stroke: "#1d2430", "stroke-width": 2 }));
  }
  showLegend("trend-legend", [...legend, ["Click a point to see its fit."]]);
  chart.respond((x, y) => {
    const row = nearest(rows, (r) => Math.hypot(chart.x(places[r]) - x, chart.y(values[r]) - y), 25);
    return row === undefined ? undefined : { row, tip: `${nameOf(row)}\n${name} ${cell(row)}` };
  }, choose);
}

showHeader();
makeFilters();
makeControls();
refresh();

// This also draws the first schedule, since an observer is told the size at once.
let drawnWidth;
new ResizeObserver(([{ contentRect }]) => {
  if (contentRect.width === drawnWidth) return;
  drawnWidth = contentRect.width;
  requestAnimationFrame(drawTrend);
  showDetail(view.chosen, choose);
}).observe(document.body);
