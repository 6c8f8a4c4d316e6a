// What a reader can take away: a table as CSV, and a chart as SVG.

function download(name, type, text) {
  const href = URL.createObjectURL(new Blob([text], { type }));
  element("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60000);
}

// A number is written with the fewest digits that give it back exactly.
function csvCell({ cells, code, exact }, row) {
  if (cells) return cells[code[row]];
  return Number.isNaN(exact[row]) ? "" : String(exact[row]).replace("Infinity", "inf");
}

function saveTable(name, table, rows) {
  const lines = [table.map(({ heading }) => heading), ...rows.map((row) => table.map((column) => csvCell(column, row)))];
  // The byte-order mark tells Excel that the text is UTF-8.
  download(name, "text/csv", `\ufeff${lines.map((line) => line.join(",")).join("\r\n")}\r\n`);
}

// The file has no style sheet to lean on, so it gets its own font, title and legend.
function saveChart(id, title) {
  const chart = byId(id).firstElementChild?.cloneNode(true);
  if (!chart) return;
  const entries = [...(byId(`${id}-legend`)?.querySelectorAll("span:has(svg)") ?? [])];
  const entryWidth = (entry) => textWidth(entry.textContent) + 45;
  const height = Number(chart.getAttribute("height"));
  const needs = [textWidth(title) * (14 / 12) + MARGIN.right, ...entries.map(entryWidth)];
  const width = Math.ceil(Math.max(chart.getAttribute("width"), MARGIN.left + Math.max(...needs)));
  const parts = [shape("text", { x: MARGIN.left, y: 16, "font-size": 14 }, title), filled(chart, { y: 24 })];
  let [x, y] = [MARGIN.left, height + 30];
  for (const entry of entries) {
    const room = entryWidth(entry);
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
