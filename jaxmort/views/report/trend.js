// One measure of the chosen schedules: over time if there is any, and otherwise in its own order.

const NORMAL_95 = 1.96;
const LINE_DASHES = ["none", ...DASHES, "12 4", "8 3 2 3 2 3", "1 5"];

// A series' rows in runs, split wherever years are missing.
function unbrokenRuns(rows) {
  const runs = [];
  rows.forEach((row, i) => {
    if (i === 0 || report.time[row] - report.time[rows[i - 1]] > 1.5 * usualStep(report.series.code[row])) runs.push([]);
    runs.at(-1).push(row);
  });
  return runs;
}

const usualSteps = new Map();

function usualStep(code) {
  if (!usualSteps.has(code)) {
    const times = everyRow.filter((row) => report.series.code[row] === code).map((row) => report.time[row]).sort((a, b) => a - b);
    usualSteps.set(code, quantile(times.slice(1).map((time, i) => time - times[i]), 0.5));
  }
  return usualSteps.get(code);
}

// Names at the ends of lines, moved apart where they would overlap.
function labelEnds(chart, ends) {
  let floor = chart.box.y;
  for (const { x, y, label, colour } of ends.toSorted((a, b) => a.y - b.y)) {
    floor = Math.max(y - 7, floor + 13);
    const halo = { stroke: "white", "stroke-width": 3, "paint-order": "stroke" };
    chart.text(x, floor, label, { class: "line-label", "text-anchor": "end", fill: colour, ...halo });
  }
}

function drawTrend({ name, label, values, se, cell }, shown, chosen, choose) {
  const rows = shown.filter((row) => values[row] !== null);
  rows.sort((a, b) => (timeKey ? report.time[a] - report.time[b] : values[a] - values[b]));
  const places = timeKey ? report.time : [];
  if (!timeKey) rows.forEach((row, place) => (places[row] = place + 1));
  const points = (some) => [some.map((row) => places[row]), some.map((row) => values[row])];
  const [xs, ys] = points(rows);
  const [low, high] = extent(ys);
  const isLog = low > 0 && high > 30 * low;
  const limit = (row, side) => {
    const reach = side * NORMAL_95 * (se?.[row] ?? NaN);
    return isLog ? values[row] * Math.exp(Math.min(Math.max(reach / values[row], -50), 50)) : values[row] + reach;
  };
  const codes = [...new Set(rows.map((row) => report.series.code[row]))].sort((a, b) => a - b);
  const isFew = timeKey ? codes.length <= colours.length : rows.length <= 300;
  // The axis holds a typical interval, and a vast one runs off it.
  const room = (isFew && quantile(rows.map((row) => NORMAL_95 * se?.[row]).filter(Number.isFinite), 0.5)) || 0;
  const up = isLog ? logAxis(label, ys) : linearAxis(label, [low - room, high + room], { margin: 0.08 });
  const chart = new Chart("trend", 250, linearAxis(timeKey?.name ?? "Rank", xs, { isWhole: true, margin: 0.02 }), up);
  if (!rows.length) chart.note("No values");

  const [legend, ends, size] = [[], [], rows.length > 300 ? 3 : 6];
  const drawBars = (some, stroke) => {
    const bars = some.filter((row) => Number.isFinite(limit(row, 1)));
    const d = bars.map((row) => `M${chart.x(places[row])} ${chart.y(limit(row, -1))}V${chart.y(limit(row, 1))}`);
    chart.path(d.join(""), { class: "interval", stroke, opacity: 0.5 });
  };
  const drawSeries = (code, style) => {
    const own = rows.filter((row) => report.series.code[row] === code);
    for (const run of unbrokenRuns(own)) {
      if (run.length > 1 && run.every((row) => Number.isFinite(limit(row, 1)))) {
        const [lower, upper] = [-1, 1].map((side) => run.map((row) => limit(row, side)));
        chart.band(points(run)[0], lower, upper, { class: "interval", fill: style.stroke, opacity: 0.2 });
      } else {
        drawBars(run, style.stroke);
      }
      chart.line(...points(run), { class: "series", "stroke-width": 1.5, ...style });
    }
    const [text, last] = [report.series.labels[code], own.at(-1)];
    if (text) legend.push([text, style]);
    if (text) ends.push({ x: chart.x(places[last]), y: chart.y(values[last]), label: text, colour: style.stroke });
    return own;
  };

  if (timeKey && isFew) {
    codes.forEach((code, index) => {
      const own = drawSeries(code, { stroke: colours[index], "stroke-dasharray": LINE_DASHES[index] });
      chart.dots(...points(own), rows.length > 100 ? 2.5 : 5, { stroke: colours[index] });
    });
  } else {
    report.groups.labels.forEach((text, group) => {
      const own = rows.filter((row) => report.groups.code[row] === group);
      if (isFew) drawBars(own, colours[group]);
      chart.dots(...points(own), size, { stroke: colours[group], opacity: size < 6 ? 0.4 : 0.9 });
      if (own.length && text) legend.push([text, dotSample(colours[group])]);
    });
    if (timeKey && codes.includes(report.series.code[chosen])) drawSeries(report.series.code[chosen], { stroke: "#1d2430" });
  }
  labelEnds(chart, ends);
  if (rows.includes(chosen)) {
    const [cx, cy] = [chart.x(places[chosen]), chart.y(values[chosen])];
    chart.svg.append(shape("circle", { cx, cy, r: 6, fill: "none", stroke: "#1d2430", "stroke-width": 2 }));
  }
  if (se && chart.svg.querySelector(".interval")) legend.push(["95% interval", { d: "M0 1h22v10h-22z", fill: "#6b6b6b", opacity: 0.3 }]);
  showLegend("trend-legend", [...legend, ["Click a point to see its fit."]]);
  chart.respond((x, y) => {
    const row = nearest(rows, (r) => Math.hypot(chart.x(places[r]) - x, chart.y(values[r]) - y), 25);
    return row === undefined ? undefined : { row, tip: `${nameOf(row)}\n${name} ${cell(row)}` };
  }, choose);
}
