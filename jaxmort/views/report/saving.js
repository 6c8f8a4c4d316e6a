// What a reader can take away: a table as CSV, and a chart as SVG.

function download(name, type, text) {
  const href = URL.createObjectURL(new Blob([text], { type }));
  element("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60000);
}

// Text is quoted, and text that a spreadsheet would run gets an apostrophe, as in io/formulas.py.
function csvCell(value) {
  if (typeof value !== "string") return value ?? "";
  const isRisky = /^'*(?:[\t\r]|\s*[=+\-@])/.test(value) && !/^[+-]\d+(?:\.\d+)?$/.test(value);
  return `"${isRisky ? "'" : ""}${value.replaceAll('"', '""')}"`;
}

function saveTable(rows) {
  const withError = ({ name, values, se }) => [[name, (row) => values[row]], [`${name}_se`, (row) => se[row]]];
  const fields = [
    ...report.keys.map((key) => [key.name, (row) => labelOf(key, row)]),
    ...[...report.parameters, report.expectancy].flatMap(withError),
    ...Object.entries({ ...report.measures, misfit_percent: report.misfit }).map(([name, values]) => [name, (row) => values[row]]),
    ["status", statusOf],
    ["message", (row) => labelOf(report.message, row)],
  ];
  const lines = [fields.map(([name]) => name), ...rows.map((row) => fields.map(([, value]) => value(row)))];
  // The byte-order mark tells Excel that the text is UTF-8.
  download("fits.csv", "text/csv", `\ufeff${lines.map((line) => line.map(csvCell).join(",")).join("\r\n")}\r\n`);
}

// The file has no style sheet to lean on, so it gets its own font, title and legend.
function saveChart(id, title) {
  const chart = byId(id).firstElementChild?.cloneNode(true);
  if (!chart) return;
  const [width, height] = ["width", "height"].map((name) => Number(chart.getAttribute(name)));
  const parts = [shape("text", { x: MARGIN.left, y: 16, "font-size": 14 }, title), filled(chart, { y: 24 })];
  let [x, y] = [MARGIN.left, height + 30];
  for (const entry of byId(`${id}-legend`)?.querySelectorAll("span:has(svg)") ?? []) {
    const room = entry.getBoundingClientRect().width + 18;
    if (x + room > width) [x, y] = [MARGIN.left, y + 18];
    parts.push(filled(entry.firstChild.cloneNode(true), { x, y }), shape("text", { x: x + 27, y: y + 10 }, entry.textContent));
    x += room;
  }
  const size = { width, height: y + 20 };
  const style = { viewBox: `0 0 ${width} ${size.height}`, "font-family": "sans-serif", "font-size": 12, fill: "#1d2430" };
  const picture = shape("svg", { ...size, ...style }, shape("rect", { ...size, fill: "white" }), ...parts);
  // XML allows no control characters, even in a key.
  const text = new XMLSerializer().serializeToString(picture).replace(/[\0-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]/g, "\ufffd");
  download(`${id}.svg`, "image/svg+xml", text);
}
