// One schedule: its curve, residuals, estimates and tests, and the map of its series.

const middles = drawing.start.map((start, cell) => (start + drawing.end[cell]) / 2);
const everyCell = middles.map((_, cell) => cell);
const ageEnds = extent([...drawing.start, ...drawing.end]);
const ageAxis = linearAxis("Age (years)", ageEnds, { margin: 0.015 });
const MAP_COLOURS = [[33, 102, 172], [247, 247, 247], [178, 24, 43]];

let latestDetail = 0;

async function showDetail(row, choose) {
  const ticket = ++latestDetail;
  byId("fit").hidden = row === undefined;
  if (row === undefined) {
    byId("series").hidden = true;
    byId("detail-title").textContent = "No schedule passes the filters";
    byId("detail-status").replaceChildren();
    return;
  }
  const series = timeKey ? everyRow.filter((r) => report.series.code[r] === report.series.code[row]) : [];
  series.sort((a, b) => report.time[a] - report.time[b]);
  const [arrays, ...ofSeries] = await Promise.all([row, ...series].map(arraysOf));
  if (ticket !== latestDetail) return;
  byId("detail-title").textContent = nameOf(row);
  byId("detail-status").replaceChildren(badge(row));
  byId("detail-message").textContent = labelOf(report.message, row) || "\u00a0";
  const dispersion = report.measures.dispersion[row];
  byId("detail-warning").hidden = !isOverdispersed(row);
  byId("detail-warning").textContent =
    `With a dispersion of ${formatted(dispersion, 3)}, the errors and the band are ${Math.sqrt(dispersion).toFixed(1)} times too small.`;
  for (const chart of [drawCurve(arrays), drawResiduals(arrays)]) {
    chart.respond((x) => describeCell(arrays, (cell) => Math.abs(chart.x(middles[cell]) - x)));
  }
  showNumbers(row);
  byId("series").hidden = series.length < 2;
  if (series.length > 1) drawMap(row, series, ofSeries.map((own) => own.residual), choose);
}

function ageText(cell) {
  const [start, end] = [drawing.start[cell], drawing.end[cell]];
  if (drawing.isOpen[cell]) return `Ages ${tickText(start)}+`;
  if (!drawing.isGrouped[cell]) return `Age ${tickText(start)}`;
  return `Ages ${tickText(start)} to under ${tickText(end)}`;
}

function describeCell(arrays, distance) {
  const cell = nearest(everyCell.filter((c) => Number.isFinite(arrays.observed[c])), distance, 40);
  if (cell === undefined) return undefined;
  const lines = ["observed", "fitted", "residual"].map((name) => `${name} ${formatted(arrays[name][cell], 3)}`);
  return { tip: [ageText(cell), ...lines].join("\n") };
}

function drawCurve({ observed, fitted, curve, lower, upper, components }) {
  const positive = observed.map((value) => (value > 0 ? value : NaN));
  const [low, high] = extent(positive);
  const tamed = curve.map((value) => Math.min(Math.max(value, low / 100), high * 10));
  const chart = new Chart("curve", Math.min(Math.max(innerHeight - 400, 220), 330), ageAxis, logAxis(drawing.measure, [...positive, ...tamed], 2));
  const legend = [];
  if (curve.some(Number.isFinite)) {
    const [line, band] = [{ stroke: colours[0], "stroke-width": 2 }, { fill: colours[0], opacity: 0.22 }];
    legend.push(["fitted", line]);
    chart.band(drawing.years, lower, upper, band);
    if (lower.some(Number.isFinite)) legend.push(["95% band", { d: "M0 1h22v10h-22z", ...band }]);
    components.forEach((values, index) => {
      const stroke = colours[1 + (index % (colours.length - 1))];
      const style = { stroke, "stroke-width": 1.4, "stroke-dasharray": DASHES[index % DASHES.length] };
      chart.line(drawing.years, values, style);
      legend.push([drawing.components[index], style]);
    });
    chart.line(drawing.years, curve, line);
    for (const cell of everyCell.filter((c) => drawing.isGrouped[c] && Number.isFinite(observed[c]))) {
      chart.line([drawing.start[cell], drawing.end[cell]], [fitted[cell], fitted[cell]], { stroke: colours[0] });
    }
  } else {
    chart.note("No fit");
  }
  const zeros = middles.filter((_, cell) => observed[cell] === 0);
  chart.path(zeros.map((age) => `M${chart.x(age)} ${chart.bottom - 1}l-3 -6h6z`).join(""), { fill: "#333" });
  if (zeros.length) legend.unshift(["no deaths", { d: "M11 9l-3 -6h6z", fill: "#333" }]);
  chart.dots(middles, positive, 4.5, { stroke: "#333", opacity: 0.75, class: "observed" });
  showLegend("curve-legend", [["observed", dotSample("#555")], ...legend]);
  return chart;
}

function drawResiduals({ residual }) {
  const reach = Math.max(extent(residual.map(Math.abs))[1], drawing.hasCounts ? 2.5 : 0.01);
  const chart = new Chart("residuals", innerHeight < 750 ? 130 : 160, ageAxis, linearAxis(drawing.residual, [-reach, reach]));
  chart.rule(0);
  if (drawing.hasCounts) for (const limit of [-2, 2]) chart.rule(limit, { "stroke-dasharray": "2 3" });
  const stems = chart.places(middles, residual).filter(Boolean).map((place) => `M${place}V${chart.y(0)}`);
  chart.path(stems.join(""), { stroke: colours[0], opacity: 0.45 });
  chart.dots(middles, residual, 4, { stroke: colours[0] });
  return chart;
}

function showNumbers(row) {
  const line = (...cells) =>
    element("tr", {}, ...cells.map((cell) => (cell instanceof Node ? cell : element("td", {}, cell))));
  const estimates = [...report.parameters, report.expectancy].map(({ name, values, se }) =>
    line(name, formatted(values[row], 5), formatted(se[row], 3)));
  const measures = Object.entries(report.measures).map(([name, values]) =>
    line(name, formatted(values[row], 5), ""));
  byId("estimates").tBodies[0].replaceChildren(...estimates, ...measures);

  const tests = report.tests.filter(({ values }) => values.some(Number.isFinite));
  byId("tests").hidden = tests.length === 0;
  byId("tests").tBodies[0].replaceChildren(
    ...tests.map(({ name, values, p }) => line(name, formatted(values[row]), p ? pCell(p[row]) : "")),
  );
}

function mapColour(share) {
  const [middle, end] = [MAP_COLOURS[1], MAP_COLOURS[share < 0 ? 0 : 2]];
  return `rgb(${middle.map((own, i) => Math.round(own + Math.min(Math.abs(share), 1) * (end[i] - own)))})`;
}

function drawMap(row, series, residuals, choose) {
  const times = series.map((r) => report.time[r]);
  const step = quantile(times.slice(1).map((time, i) => time - times[i]), 0.5) || 1;
  const starts = times.map((time) => time - Math.min(step, 1) / 2);
  const ends = starts.map((start, i) => Math.min(start + step, starts[i + 1] ?? Infinity));
  const sizes = residuals.flat().filter(Number.isFinite).map(Math.abs);
  const reach = Math.max(quantile(sizes, 0.98) ?? 0, drawing.hasCounts ? 3 : 0.01);
  const across = linearAxis(timeKey.name, [starts[0], ends.at(-1)], { margin: 0, isWhole: true });
  const chart = new Chart("map", 270, across, linearAxis("Age (years)", ageEnds, { margin: 0 }));

  // Tens of thousands of cells are too many for SVG, so they are painted into one image.
  const { box } = chart;
  const canvas = element("canvas", { width: box.width, height: box.height });
  const paint = canvas.getContext("2d");
  const [px, py] = [(t) => Math.round(chart.x(t) - box.x), (age) => Math.round(chart.y(age) - box.y)];
  paint.fillStyle = "#d9d9d9";
  paint.fillRect(0, 0, box.width, box.height);
  residuals.forEach((values, i) => values.forEach((value, cell) => {
    if (!Number.isFinite(value)) return;
    const [left, top] = [px(starts[i]), py(drawing.end[cell])];
    paint.fillStyle = mapColour(value / reach);
    paint.fillRect(left, top, Math.max(px(ends[i]) - left, 1), Math.max(py(drawing.start[cell]) - top, 1));
  }));
  chart.marks.append(shape("image", { ...box, href: canvas.toDataURL() }));
  const centre = (i) => chart.x((starts[i] + ends[i]) / 2);
  chart.svg.append(shape("path", { d: `M${centre(series.indexOf(row))} ${box.y}l-5 -8h10z`, fill: "black" }));
  chart.respond((x) => {
    const under = series[nearest(series.keys(), (i) => Math.abs(centre(i) - x))];
    return { row: under, tip: nameOf(under) };
  }, choose);

  const name = labelOf(report.series, row);
  byId("map-title").textContent = `Residuals by age and ${timeKey.name}${name && `: ${name}`}`;
  const patch = (fill) => ({ d: "M0 1h22v10h-22z", fill });
  showLegend("map-legend", [
    [`−${formatted(reach, 2)}: data below the fit`, patch(mapColour(-1))],
    [`+${formatted(reach, 2)}: data above the fit`, patch(mapColour(1))],
    ["no residual", patch("#d9d9d9")],
  ]);
}
