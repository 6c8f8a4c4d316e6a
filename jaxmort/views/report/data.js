// The report's data, and small helpers. The scripts are joined into one module.

const report = JSON.parse(document.getElementById("data").textContent);
const { drawing, colours } = report;
const everyRow = report.status.map((_, row) => row);

// The inverse of `_columns` in contents.py. `exact` is for saving; `values` has null where there is nothing to draw.
for (const column of [...report.table, ...report.added, ...(report.effects?.table ?? [])]) {
  if (column.labels) continue;
  column.exact = new Float64Array(bytesOf(column.bytes).buffer);
  column.values = Array.from(column.exact, (value) => (Number.isFinite(value) ? value : null));
}
const columnOf = (table, name) => table.find((column) => column.name === name);
const valuesOf = (name) => columnOf(report.table, name).values;
const [expectancy, expectancyError, misfit] = report.added;
Object.assign(report, {
  keys: report.table.slice(0, report.keyCount),
  message: columnOf(report.table, "message"),
  parameters: report.parameterNames.map((name) => ({ name, values: valuesOf(name), se: valuesOf(`${name}_se`) })),
  measures: Object.fromEntries(report.measureNames.map((name) => [name, valuesOf(name)])),
  expectancy: { ...expectancy, se: expectancyError.values },
  misfit: misfit.values,
});
const timeKey = report.keys[report.timeKey];

const byId = (id) => document.getElementById(id);

// Children that are strings become text nodes: nothing is ever parsed as HTML.
function filled(node, attributes = {}, children = []) {
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

const element = (tag, attributes, ...children) =>
  filled(document.createElement(tag), attributes, children);

const shape = (tag, attributes, ...children) =>
  filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

const labelOf = (coded, row) => coded.labels[coded.code[row]];
const nameOf = (row) => report.keys.map((key) => labelOf(key, row)).join(", ") || report.law.name;
const statusOf = (row) => report.statuses[report.status[row]].name;
const badge = (row) => element("span", { class: `status ${statusOf(row)}` }, statusOf(row));
const counted = (count) => count.toLocaleString("en");

const quantile = (values, share) => values.toSorted((a, b) => a - b)[Math.floor(share * (values.length - 1))];

// Chance alone seldom doubles the scatter about a curve.
const OVERDISPERSED = 2;
const isOverdispersed = (row) => report.assumesPoisson && report.measures.dispersion[row] > OVERDISPERSED;

function formatted(value, digits = 4) {
  if (!Number.isFinite(value)) return "–";
  const size = Math.abs(value);
  let text = value.toPrecision(digits);
  if (size >= 1e9 || (size > 0 && size < 1e-4)) text = value.toExponential(digits - 1);
  else if (Number.isInteger(value) || size >= 10 ** (digits - 1)) text = counted(Math.round(value));
  return text.replaceAll("-", "−");
}

function extent(values) {
  let [low, high] = [Infinity, -Infinity];
  for (const value of values) {
    if (Number.isFinite(value)) [low, high] = [Math.min(low, value), Math.max(high, value)];
  }
  return [low, high];
}

// A cell may be too narrow for its text, so the whole of it is a tooltip.
const textCell = (text) => element("td", { class: "text", title: text }, text);

const pCell = (p) =>
  element("td", { class: (p ?? 1) < 0.05 ? "significant" : "" }, (p ?? 1) < 0.001 ? "< 0.001" : p?.toFixed(3) ?? "–");

function bytesOf(base64) {
  const letters = atob(base64);
  return new Uint8Array(letters.length).map((_, index) => letters.charCodeAt(index));
}

// The inverse of `_packed` in contents.py.
async function unpack(text) {
  const stream = new Blob([bytesOf(text)]).stream().pipeThrough(new DecompressionStream("deflate"));
  const planes = new Uint8Array(await new Response(stream).arrayBuffer());
  const count = planes.length / 3;
  const bits = new Uint32Array(count);
  for (let index = 0, code = 0; index < count; index++) {
    code += planes[index] | (planes[count + index] << 8) | (planes[2 * count + index] << 16);
    code &= 0xffffff;
    bits[index] = code << drawing.droppedBits;
  }
  return new Float32Array(bits.buffer);
}

const unpacked = new Map();

async function arraysOf(row) {
  const block = Math.floor(row / drawing.blockSize);
  if (!unpacked.has(block)) unpacked.set(block, unpack(drawing.blocks[block]));
  const values = await unpacked.get(block);
  const [cells, years] = [drawing.start.length, drawing.years.length];
  let place = (row % drawing.blockSize) * (3 * cells + (3 + drawing.components.length) * years);
  const next = (length) => [...values.subarray(place, (place += length))];
  return {
    observed: next(cells),
    fitted: next(cells),
    residual: next(cells),
    curve: next(years),
    lower: next(years),
    upper: next(years),
    components: drawing.components.map(() => next(years)),
  };
}
