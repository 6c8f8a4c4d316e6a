// The page as a whole: counts, the table, and the view that ties them to the charts.

const PAGE_SIZE = 20;
const FIRST_FAILURE = report.statuses.findIndex(({ name }) => name === "unidentified");

const distrust = [];
report.worstFirst.forEach((row, place) => (distrust[row] = place + 1));

const numeric = (name, values, text = formatted) => ({ name, label: name, values, cell: (row) => text(values[row]) });
const fixed = (digits) => (value) => (value !== null && value < 1e4 ? value.toFixed(digits) : formatted(value));
const measures = [
  { ...numeric(report.expectancy.name, report.expectancy.values, fixed(2)), se: report.expectancy.se, label: report.expectancyLabel },
  numeric("misfit, %", report.misfit, fixed(1)),
  numeric("dispersion", report.measures.dispersion),
  numeric("deviance", report.measures.deviance),
  ...report.parameters.map(({ name, values, se }) => ({ ...numeric(name, values), se, label: `Parameter ${name}` })),
];
const columns = [
  { ...numeric("#", distrust), rises: true },
  ...report.keys.map((key) => ({ name: key.name, values: key.code, cell: (row) => labelOf(key, row), isKey: true, isText: true, rises: true })),
  { name: "status", values: report.status, cell: badge, isText: true },
  ...measures,
];

// What follows from the address: the rows that pass the filters, in the table's order, and one of them.
const view = { rows: [], page: 0, chosen: undefined };
const wholeIn = (name, count, otherwise) => {
  const value = Number.parseInt(address.get(name), 10);
  return value >= 0 && value < count ? value : otherwise;
};
const sortedBy = () => columns[wholeIn("sort", columns.length, 0)];
const direction = () => (address.has("falling") ? -1 : 1);
const measure = () => measures[wholeIn("measure", measures.length, 0)];

function change(name, value) {
  remember(name, value);
  filtersChanged();
}

function filtersChanged() {
  remember("page");
  refresh();
}

const toggle = (name, value) => change(name, address.get(name) === value ? null : value);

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
  for (const { name, meaning } of report.statuses) {
    const parts = [element("strong"), element("span", {}, name), element("span", { class: "quiet" }, meaning)];
    const button = element("button", { type: "button", class: name }, ...parts);
    button.addEventListener("click", () => toggle("status", name));
    byId("statuses").append(button);
  }
}

function showCounts(matching) {
  const rows = withReason(matching);
  report.statuses.forEach(({ name }, status) => {
    const [button, count] = [byId("statuses").children[status], rows.filter((row) => report.status[row] === status).length];
    button.firstChild.textContent = counted(count);
    button.ariaPressed = name === address.get("status");
    button.disabled = count === 0 && name !== address.get("status");
  });
}

// Every reason is listed: the gravest first, and then the commonest.
function showReasons(rows) {
  const chosen = chosenReason();
  const counts = new Map(chosen ? [[chosen, 0]] : []);
  for (const reason of rows.flatMap(reasonsOf)) counts.set(reason, (counts.get(reason) ?? 0) + 1);
  const gravity = ({ status }) => (status >= FIRST_FAILURE ? status : 0);
  const ranked = [...counts].sort((a, b) => gravity(b[0]) - gravity(a[0]) || b[1] - a[1]);
  byId("reasons").hidden = ranked.length === 0;
  byId("reason-list").replaceChildren(...ranked.map(([reason, count]) => {
    const style = gravity(reason) ? `failure ${report.statuses[reason.status].name}` : "";
    const button = element("button", { type: "button", class: style, "aria-pressed": reason === chosen }, element("strong", {}, counted(count)), ` ${reason.label}`);
    button.addEventListener("click", () => {
      toggle("reason", reason.label);
      [...byId("reason-list").children].find((own) => own.lastChild.data === ` ${reason.label}`)?.focus();
    });
    return button;
  }));
}

function showDispersion() {
  const scattered = view.rows.filter(isOverdispersed).map((row) => report.measures.dispersion[row]);
  byId("dispersion-warning").hidden = scattered.length === 0;
  byId("dispersion-warning").textContent =
    `In ${counted(scattered.length)} of ${counted(view.rows.length)} fits the dispersion is above ${OVERDISPERSED}. ` +
    `Their standard errors and intervals are too small, typically ${Math.sqrt(quantile(scattered, 0.5)).toFixed(1)} times. ` +
    'Fit with errors="scaled" (--errors scaled) to allow for it.';
}

function makeControls() {
  const headings = columns.map((column, place) => {
    const button = element("button", { type: "button" }, column.name);
    button.addEventListener("click", () => {
      const falls = sortedBy() === column ? direction() > 0 : !column.rises;
      remember("falling", falls ? 1 : null);
      change("sort", place);
    });
    return element("th", { class: column.isText ? "text" : "" }, button);
  });
  byId("schedules").tHead.append(element("tr", {}, ...headings));
  for (const [id, step] of [["previous", -1], ["next", 1]]) {
    byId(id).addEventListener("click", () => {
      remember("page", view.page + step);
      refresh();
    });
  }
  byId("trends").hidden = everyRow.length === 1;
  byId("trend-measure").append(...measures.map(({ name }) => element("option", {}, name)));
  byId("trend-measure").addEventListener("change", ({ target }) => {
    remember("measure", target.selectedIndex);
    refresh();
  });
  byId("save-table").addEventListener("click", () => saveTable("fits.csv", [...report.table, ...report.added], view.rows));
  byId("save-effects").addEventListener("click", () => saveTable("effects.csv", report.effects.table, [...report.effects.group.keys()]));
  for (const button of document.querySelectorAll("[data-chart]")) {
    const title = () => button.closest("section").querySelector("h2").textContent;
    button.addEventListener("click", () => saveChart(button.dataset.chart, title()));
  }
}

function refresh() {
  const [matching, { values }, sign] = [matchingRows(), sortedBy(), direction()];
  view.rows = withReason(matching.filter(hasStatus));
  view.rows.sort((a, b) => (values[a] === null) - (values[b] === null) || sign * (values[a] - values[b]));
  view.page = wholeIn("page", view.rows.length / PAGE_SIZE, 0);
  const asked = wholeIn("fit", everyRow.length);
  const usual = view.rows.includes(view.chosen) ? view.chosen : view.rows.find((row) => report.misfit[row] !== null);
  view.chosen = view.rows.includes(asked) || (view.rows.length && address.has("outside")) ? asked : usual ?? view.rows[0];
  remember("fit", view.chosen);
  history.replaceState(null, "", `#${address}`);
  remember("outside");
  byId("trend-measure").selectedIndex = measures.indexOf(measure());
  showFilters(filtersChanged);
  showCounts(matching);
  showReasons(matching.filter(hasStatus));
  showDispersion();
  showEffects(view.rows, view.chosen);
  showTable();
  drawTrend(measure(), view.rows, view.chosen, choose);
  showDetail(view.chosen, choose);
}

// The map of a series can lead to a year that the filters leave out.
function choose(row) {
  const place = view.rows.indexOf(row);
  remember("fit", row);
  if (place < 0) remember("outside", 1);
  else remember("page", Math.floor(place / PAGE_SIZE));
  refresh();
}

function showTable() {
  const table = byId("schedules");
  const first = view.page * PAGE_SIZE;
  const rows = view.rows.slice(first, first + PAGE_SIZE);
  const hadFocus = table.tBodies[0].contains(document.activeElement);
  columns.forEach((column, place) => {
    const order = direction() > 0 ? "ascending" : "descending";
    table.tHead.rows[0].cells[place].ariaSort = column === sortedBy() ? order : null;
  });
  table.tBodies[0].replaceChildren(...rows.map(tableRow));
  pinKeys(table);
  if (hadFocus) table.querySelector('[aria-current="true"]')?.focus({ preventScroll: true });
  byId("count").textContent = rows.length
    ? `${counted(first + 1)}–${counted(first + rows.length)} of ${counted(view.rows.length)}`
    : "No schedule passes the filters";
  byId("previous").disabled = first === 0;
  byId("next").disabled = first + PAGE_SIZE >= view.rows.length;
  byId("save-table").disabled = rows.length === 0;
}

// The keys stay in sight as the table scrolls sideways, as far as they leave room for the numbers.
function pinKeys(table) {
  const widths = [...table.tHead.rows[0].cells].map((cell) => cell.getBoundingClientRect().width);
  let left = 0;
  widths.slice(0, 1 + report.keys.length).forEach((width, place) => {
    const isPinned = left + width < 0.7 * table.parentElement.clientWidth;
    for (const { cells } of table.rows) {
      cells[place].classList.toggle("pinned", isPinned);
      cells[place].style.left = `${left}px`;
    }
    left += width;
    if (isPinned) table.parentElement.style.scrollPaddingLeft = `${left}px`;
  });
}

function tableRow(row) {
  const cells = columns.map(({ cell, isKey, isText }) => (isKey ? textCell(cell(row)) : element("td", { class: isText ? "text" : "" }, cell(row))));
  const line = element("tr", { tabindex: 0, "aria-current": row === view.chosen }, ...cells);
  const current = () => byId("schedules").querySelector('[aria-current="true"]');
  line.addEventListener("click", () => {
    choose(row);
    // In a narrow window the fit is below the table, and is what a click asks to see.
    if (getComputedStyle(byId("detail")).position === "static") byId("curve").scrollIntoView({ block: "nearest" });
  });
  line.addEventListener("keydown", (event) => {
    const step = { Enter: 0, ArrowDown: 1, ArrowUp: -1 }[event.key];
    if (step === undefined) return;
    event.preventDefault();
    choose(view.rows[view.rows.indexOf(row) + step] ?? row);
    current().cells[0].scrollIntoView({ block: "nearest", inline: "nearest" });
  });
  return line;
}

showHeader();
makeFilters(filtersChanged);
makeControls();
refresh();

addEventListener("hashchange", () => {
  for (const name of [...address.keys()]) remember(name);
  for (const [name, value] of new URLSearchParams(location.hash.slice(1))) address.append(name, value);
  refresh();
});

// Charts are drawn for a width, which a scroll bar changes as much as a new window does.
let drawnWidth = document.body.clientWidth;
new ResizeObserver(() => {
  if (document.body.clientWidth === drawnWidth) return;
  drawnWidth = document.body.clientWidth;
  requestAnimationFrame(() => (view.chosen === undefined || view.rows.includes(view.chosen) ? refresh() : choose(view.chosen)));
}).observe(document.body);
