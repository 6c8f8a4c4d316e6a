// Charts in SVG: axes, marks, legends and tooltips.

const MARGIN = { left: 70, right: 14, top: 8, bottom: 38 };
const NAME_GAP = 12;
const DASHES = ["7 4", "8 3 2 3", "2 3"];

function linearAxis(label, values, { margin = 0.04, isWhole = false } = {}) {
  let [low, high] = extent(values);
  if (low > high) [low, high] = [0, 1];
  const pad = high - low > 1e-9 * Math.abs(high) ? margin * (high - low) : isWhole ? 1 : Math.abs(high) / 20 || 1;
  [low, high] = [low - pad, high + pad];
  const ticks = (count) => {
    const rough = Math.max((high - low) / count, isWhole ? 1 : 0);
    const power = 10 ** Math.floor(Math.log10(rough));
    const step = power * [1, 2, 5, 10].find((factor) => factor * power >= rough);
    const first = Math.ceil(low / step);
    return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, i) => (first + i) * step);
  };
  return { label, ticks, share: (value) => (value - low) / (high - low) };
}

function logAxis(label, values, headroom = 1.5) {
  let [low, high] = extent(values.filter((value) => value > 0));
  [low, high] = low > high ? [1e-4, 1] : [low / headroom, high * headroom];
  const [bottom, top] = [Math.log10(low), Math.log10(high)];
  const ticks = (count) => {
    const found = [];
    for (let power = Math.floor(bottom); power <= top; power += Math.ceil((top - bottom) / count)) {
      for (const factor of top - bottom > 2.5 ? [1] : [1, 2, 5]) found.push(factor * 10 ** power);
    }
    return found.filter((value) => value >= low && value <= high);
  };
  return { label, ticks, share: (value) => (Math.log10(value) - bottom) / (top - bottom) };
}

function tickText(value) {
  const rounded = Number(value.toPrecision(10));
  const isExtreme = rounded !== 0 && (Math.abs(rounded) < 1e-5 || Math.abs(rounded) >= 1e7);
  return (isExtreme ? rounded.toExponential() : String(rounded)).replaceAll("-", "−");
}

const chartWidth = (id) => Math.max(byId(id).clientWidth, 260);
const ruler = Object.assign(element("canvas").getContext("2d"), { font: `12px ${getComputedStyle(document.body).fontFamily}` });
const textWidth = (text) => ruler.measureText(text).width;

// The middle goes, since long names tend to differ at one end or the other.
function shortened(text, room) {
  const letters = [...text];
  for (let kept = Math.min(letters.length, Math.ceil(room / 2)); kept > 1 && textWidth(text) > room; kept--) {
    text = `${letters.slice(0, Math.floor(kept / 2)).join("")}…${letters.slice(-Math.ceil(kept / 2)).join("")}`;
  }
  return text;
}

class Chart {
  constructor(id, height, across, up, margins = {}) {
    const [width, margin] = [chartWidth(id), { ...MARGIN, ...margins }];
    const { left, top } = margin;
    const [right, bottom] = [width - margin.right, height - margin.bottom];
    const tamed = (share) => Math.min(Math.max(share, -9), 9);
    this.box = { x: left, y: top, width: right - left, height: bottom - top };
    this.bottom = bottom;
    this.x = (value) => left + tamed(across.share(value)) * (right - left);
    this.y = (value) => bottom - tamed(up.share(value)) * (bottom - top);
    this.svg = shape("svg", { width, height, role: "img", "aria-label": [up.label, across.label].filter(Boolean).join(" by ") });
    const rule = (d) => shape("path", { d, stroke: "#e9ebef" });
    let free = 0;
    for (const tick of across.ticks(Math.max((right - left) / 60, 4))) {
      const [x, half] = [this.x(tick), textWidth(tickText(tick)) / 2];
      this.svg.append(rule(`M${x} ${top}V${bottom}`));
      if (x - half < free || x + half > width) continue;
      free = x + half + 6;
      this.text(x, bottom + 15, tickText(tick));
      // Room above the axes is for the ticks again.
      if (margin.top > MARGIN.top) this.text(x, top - 5, tickText(tick));
    }
    for (const tick of up.ticks(Math.max(height / 40, 5))) {
      this.svg.append(rule(`M${left} ${this.y(tick)}H${right}`));
      this.text(left - 6, this.y(tick) + 4, tickText(tick), { "text-anchor": "end" });
    }
    this.text(Math.min((left + right) / 2, width - textWidth(across.label) / 2), height - 5, across.label);
    this.text(-(top + bottom) / 2, 12, up.label, { transform: "rotate(-90)" });
    // An inner svg clips whatever runs off the axes.
    this.marks = shape("svg", { ...this.box, viewBox: Object.values(this.box).join(" ") });
    this.svg.append(this.marks, shape("path", { d: `M${left} ${top}V${bottom}H${right}`, fill: "none", stroke: "#9aa1ab" }));
    byId(id).replaceChildren(this.svg);
  }

  text(x, y, words, style = {}) {
    this.svg.append(shape("text", { x, y, "text-anchor": "middle", fill: "#5b6472", ...style }, words));
  }

  // A name in a margin, with a faint line to its point. One that is cut has the whole as a tooltip.
  name(words, y, [toX, toY], { side, room, ...style }) {
    const edge = this.box.x + (side > 0 ? this.box.width : 0);
    const shown = shortened(words, room);
    const place = { x: edge + side * NAME_GAP, y: y + 4, "text-anchor": side > 0 ? "start" : "end" };
    const d = `M${edge + side * (NAME_GAP - 2)} ${y}L${edge} ${toY}H${toX}`;
    this.marks.before(shape("path", { d, fill: "none", stroke: "#9aa1ab", "stroke-dasharray": "1 2" }));
    this.svg.append(shape("text", { ...place, ...style }, shown, ...(shown === words ? [] : [shape("title", {}, words)])));
  }

  note(words) {
    this.text(this.box.x + this.box.width / 2, this.box.y + this.box.height / 2, words);
  }

  path(d, style) {
    this.marks.append(shape("path", { d, fill: "none", "stroke-linejoin": "round", ...style }));
  }

  // The place of each point as text, or null where it has none.
  places(xs, ys) {
    return xs.map((x, i) => {
      const y = this.y(ys[i] ?? NaN);
      return Number.isNaN(y) ? null : `${this.x(x).toFixed(1)} ${y.toFixed(1)}`;
    });
  }

  line(xs, ys, style) {
    const places = this.places(xs, ys);
    this.path(places.map((place, i) => (place ? (places[i - 1] ? "L" : "M") + place : "")).join(""), style);
  }

  band(xs, lower, upper, style) {
    const places = [...this.places(xs, lower), ...this.places(xs, upper).reverse()].filter(Boolean);
    if (places.length) this.path(`M${places.join("L")}Z`, style);
  }

  // All in one path, as strokes of no length with round ends: quick even for thousands.
  dots(xs, ys, size, style) {
    const d = this.places(xs, ys).filter(Boolean).map((place) => `M${place}h0`).join("");
    this.path(d, { "stroke-width": size, "stroke-linecap": "round", ...style });
  }

  rule(y, style) {
    this.path(`M${this.box.x} ${this.y(y)}h${this.box.width}`, { stroke: "#6b6b6b", ...style });
  }

  // `find(x, y)` gives what lies under the pointer: { tip, row }, or nothing.
  respond(find, choose) {
    const under = (event) => {
      const frame = this.svg.getBoundingClientRect();
      return find(event.clientX - frame.left, event.clientY - frame.top);
    };
    this.svg.addEventListener("pointermove", (event) => showTip(event, under(event)?.tip));
    this.svg.addEventListener("pointerleave", (event) => showTip(event));
    this.svg.addEventListener("click", (event) => {
      const row = under(event)?.row;
      showTip(event);
      if (row !== undefined) choose(row);
    });
  }
}

function nearest(items, distance, limit = Infinity) {
  let best;
  for (const item of items) {
    const own = distance(item);
    if (own < limit) [best, limit] = [item, own];
  }
  return best;
}

function showTip(event, words) {
  const tip = byId("tip");
  tip.hidden = !words;
  tip.textContent = words ?? "";
  tip.style.left = `${Math.max(Math.min(event.clientX + 14, innerWidth - tip.offsetWidth - 20), 0)}px`;
  tip.style.top = `${Math.max(event.clientY - tip.offsetHeight - 10, 0)}px`;
}

// Entries are [label, the attributes of a path], and the path is a short line unless they give `d`.
function showLegend(id, entries) {
  const sample = (style) =>
    shape("svg", { width: 22, height: 12 }, shape("path", { d: "M0 6h22", "stroke-width": 2, ...style }));
  byId(id).replaceChildren(
    ...entries.map(([label, style]) => element("span", {}, style ? sample(style) : "", label)),
  );
}

const dotSample = (stroke) => ({ d: "M11 6h0", stroke, "stroke-width": 6, "stroke-linecap": "round" });
