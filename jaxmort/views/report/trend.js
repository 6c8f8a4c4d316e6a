// One measure of the chosen schedules: over time if they differ in it, and otherwise in its own order.

const NORMAL_95 = 1.96;
const LINE_HEIGHT = 15;
const MOST_NAMES = 100;
const SAMPLED_NAMES = 24;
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

// The heights of names, in order from the top, moved apart where they would overlap.
function spread(heights, { y, height }) {
  const moved = [];
  for (const own of heights) moved.push(Math.max(own, (moved.at(-1) ?? y - LINE_HEIGHT) + LINE_HEIGHT));
  return moved.map((own, place) => Math.min(own, y + height - (moved.length - 1 - place) * LINE_HEIGHT));
}

const roomFor = (names, share) => Math.min(extent([0, ...names.map(textWidth)])[1], share * chartWidth("trend"));

// The axis of a measure, and `limit(row, side)`, an end of a row's interval.
function scaleOf({ label, values, se }, rows, hasIntervals) {
  const ys = rows.map((row) => values[row]);
  const [low, high] = extent(ys);
  const isLog = low > 0 && high > 30 * low;
  const limit = (row, side) => {
    const reach = side * NORMAL_95 * (se?.[row] ?? NaN);
    return isLog ? values[row] * Math.exp(Math.min(Math.max(reach / values[row], -50), 50)) : values[row] + reach;
  };
  // The axis holds a typical interval, and a vast one runs off it.
  const room = (hasIntervals && quantile(rows.map((row) => NORMAL_95 * (se?.[row] ?? NaN)).filter(Number.isFinite), 0.5)) || 0;
  return { axis: isLog ? logAxis(label, ys) : linearAxis(label, [low - room, high + room], { margin: 0.08 }), limit };
}

// Dots in the colours of their groups. It returns their entries for the legend.
function drawGroups(rows, draw) {
  return report.groups.labels.flatMap((text, group) => {
    const own = rows.filter((row) => report.groups.code[row] === group);
    draw(own, { stroke: colours[group], opacity: rows.length > 300 ? 0.4 : 0.9 }, rows.length > 300 ? 3 : 6);
    return own.length && text ? [[text, dotSample(colours[group])]] : [];
  });
}

function drawOverTime(measure, rows, chosen) {
  const { values } = measure;
  rows.sort((a, b) => report.time[a] - report.time[b]);
  const points = (some) => [some.map((row) => report.time[row]), some.map((row) => values[row])];
  const codes = [...new Set(rows.map((row) => report.series.code[row]))].sort((a, b) => a - b);
  const isFew = codes.length <= colours.length;
  const { axis, limit } = scaleOf(measure, rows, isFew);
  const room = roomFor(codes.map((code) => report.series.labels[code]), 0.28);
  const across = linearAxis(timeKey.name, points(rows)[0], { isWhole: true, margin: 0.02 });
  const chart = new Chart("trend", 250, across, axis, { right: MARGIN.right + room });
  const place = (row) => [chart.x(report.time[row]), chart.y(values[row])];
  const hasInterval = (row) => Number.isFinite(limit(row, 1));

  const [legend, ends] = [[], []];
  const drawSeries = (code, style) => {
    const own = rows.filter((row) => report.series.code[row] === code);
    for (const run of unbrokenRuns(own)) {
      if (run.length > 1 && run.every(hasInterval)) {
        const [lower, upper] = [-1, 1].map((side) => run.map((row) => limit(row, side)));
        chart.band(points(run)[0], lower, upper, { class: "interval", fill: style.stroke, opacity: 0.2 });
      } else {
        drawBars(chart, run.filter(hasInterval).map((row) => `M${place(row)[0]} ${chart.y(limit(row, -1))}V${chart.y(limit(row, 1))}`), style);
      }
      chart.line(...points(run), { class: "series", "stroke-width": 1.5, ...style });
    }
    const text = report.series.labels[code];
    if (text) legend.push([text, style]);
    if (text) ends.push({ text, end: place(own.at(-1)), fill: style.stroke });
    return own;
  };
  if (isFew) {
    codes.forEach((code, index) => {
      const own = drawSeries(code, { stroke: colours[index], "stroke-dasharray": LINE_DASHES[index] });
      chart.dots(...points(own), rows.length > 100 ? 2.5 : 5, { stroke: colours[index] });
    });
  } else {
    legend.push(...drawGroups(rows, (own, style, size) => chart.dots(...points(own), size, style)));
    if (codes.includes(report.series.code[chosen])) drawSeries(report.series.code[chosen], { stroke: "#1d2430" });
  }
  ends.sort((a, b) => a.end[1] - b.end[1]);
  spread(ends.map(({ end }) => end[1]), chart.box).forEach((y, index) => {
    const { text, end, fill } = ends[index];
    chart.name(text, y, end, { side: 1, room, fill, class: "line-label" });
  });
  const under = (x, y) => nearest(x > chart.box.x + chart.box.width + NAME_GAP ? [] : rows, (row) => Math.hypot(place(row)[0] - x, place(row)[1] - y), 25);
  return { chart, legend, place, under };
}

function drawBars(chart, bars, { stroke }) {
  if (bars.length) chart.path(bars.join(""), { class: "interval", stroke, opacity: 0.5 });
}

// A named line for each schedule, the largest value first. Of very many, an even sample is named.
function drawRanked(measure, rows, chosen) {
  const { values } = measure;
  rows.sort((a, b) => values[b] - values[a]);
  const rank = [];
  rows.forEach((row, place) => (rank[row] = place));
  const isFew = rows.length <= MOST_NAMES;
  const lines = isFew ? rows.length : SAMPLED_NAMES;
  const named = Array.from({ length: lines }, (_, line) => rows[Math.round((line * (rows.length - 1)) / (lines - 1 || 1))]);
  if (rank[chosen] !== undefined) named[nearest(named.keys(), (line) => Math.abs(rank[named[line]] - rank[chosen]))] = chosen;
  const text = (row) => labelOf(report.series, row) || nameOf(row);
  const [{ axis, limit }, room] = [scaleOf(measure, rows, isFew), roomFor(rows.map(text), 0.45)];
  const margins = { left: room + NAME_GAP + 2, top: lines > SAMPLED_NAMES ? 20 : MARGIN.top };
  const height = Math.max(lines * LINE_HEIGHT, Math.min(lines * 30, 200), 60);
  const pad = Math.max(rows.length / lines / 2 || 0, 0.5);
  const down = { label: "", ticks: () => [], share: (place) => 1 - (place + pad) / (rows.length - 1 + 2 * pad) };
  const chart = new Chart("trend", height + margins.top + MARGIN.bottom, axis, down, margins);
  const place = (row) => [chart.x(values[row]), chart.y(rank[row])];
  const legend = drawGroups(rows, (own, style, size) => {
    const bars = own.filter((row) => isFew && Number.isFinite(limit(row, 1)));
    drawBars(chart, bars.map((row) => `M${chart.x(limit(row, -1))} ${place(row)[1]}H${chart.x(limit(row, 1))}`), style);
    chart.dots(own.map((row) => values[row]), own.map((row) => rank[row]), size, style);
  }).filter(([label]) => !report.series.labels.includes(label));
  const lineHeight = (line) => chart.box.y + ((line + 0.5) * height) / lines;
  named.forEach((row, line) => {
    chart.name(text(row), lineHeight(line), place(row), { side: -1, room, fill: row === chosen ? "#1d2430" : "#5b6472", class: "dot-label" });
  });
  if (!isFew) legend.push([`${lines} of ${counted(rows.length)} are named. Point at a dot, or filter, for the others.`]);
  const under = (x, y) => (isFew || x < chart.box.x
    ? named[nearest(named.keys(), (line) => Math.abs(lineHeight(line) - y), LINE_HEIGHT)]
    : nearest(rows, (row) => Math.hypot(place(row)[0] - x, place(row)[1] - y), 25));
  return { chart, legend, place, under };
}

function drawTrend(measure, shown, chosen, choose) {
  const rows = shown.filter((row) => measure.values[row] !== null);
  const isOverTime = timeKey && shown.some((row) => report.time[row] !== report.time[shown[0]]);
  byId("trend-title").textContent = isOverTime ? "Trends" : "Across schedules";
  const { chart, legend, place, under } = (isOverTime ? drawOverTime : drawRanked)(measure, rows, chosen);
  if (!rows.length) chart.note("No values");
  if (rows.includes(chosen)) {
    const [cx, cy] = place(chosen);
    chart.svg.append(shape("circle", { cx, cy, r: 6, fill: "none", stroke: "#1d2430", "stroke-width": 2 }));
  }
  if (chart.svg.querySelector(".interval")) legend.push(["95% interval", { d: "M0 1h22v10h-22z", fill: "#6b6b6b", opacity: 0.3 }]);
  showLegend("trend-legend", [...legend, ["Click a point to see its fit."]]);
  chart.respond((x, y) => {
    const row = under(x, y);
    return row === undefined ? undefined : { row, tip: `${nameOf(row)}\n${measure.name} ${measure.cell(row)}` };
  }, choose);
}
