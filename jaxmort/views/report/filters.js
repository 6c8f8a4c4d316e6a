// Which schedules are shown. The choices live in the page's address, so a link restores them.

const MOST_OPTIONS = 500;
const address = new URLSearchParams(location.hash.slice(1));

function remember(name, ...values) {
  address.delete(name);
  for (const value of values) if (![null, undefined, ""].includes(value)) address.append(name, value);
}

const listedKeys = report.keys.filter((key) => key !== timeKey && key.labels.length > 1 && key.labels.length <= MOST_OPTIONS);
const chosenOf = (key) => address.getAll(`key.${key.name}`).filter((label) => key.labels.includes(label));

const reasonsByMessage = report.message.labels.map(() => []);
for (const reason of report.reasons) for (const message of reason.messages) reasonsByMessage[message].push(reason);
const reasonsOf = (row) => reasonsByMessage[report.message.code[row]];
const chosenReason = () => report.reasons.find(({ label }) => label === address.get("reason"));

// Each choice joins those made before. But a closed list changes at every key, so a value that
// the keyboard reaches gives way to the next one, until Enter is pressed or the list is left.
function keySelect(key, changed) {
  const select = element("select", {}, ...["all", ...key.labels].map((label) => element("option", {}, label)));
  let [settled, isStepping] = [undefined, false];
  for (const type of ["keydown", "keypress"]) {
    select.addEventListener(type, (event) => {
      if (event.key === "Enter" && settled) {
        event.preventDefault();
        // Leaving the list also makes the browser forget the letters typed so far.
        select.blur();
        select.focus();
      }
      isStepping = event.key !== "Enter";
      setTimeout(() => (isStepping = false));
    });
  }
  select.addEventListener("blur", () => (settled = undefined));
  select.addEventListener("change", () => {
    settled = isStepping ? settled ?? chosenOf(key) : undefined;
    const label = key.labels[select.selectedIndex - 1];
    const others = (settled ?? chosenOf(key)).filter((other) => other !== label);
    remember(`key.${key.name}`, ...(select.selectedIndex ? [...others, label] : []));
    changed();
  });
  return select;
}

function makeFilters(changed) {
  const add = (name, ...controls) => byId("clear").before(element("label", {}, name, ...controls));
  const bind = (input, name) => {
    input.name = name;
    input.addEventListener("input", () => {
      remember(name, input.value);
      changed();
    });
    return input;
  };
  bind(byId("search"), "search");
  for (const key of listedKeys) {
    const select = keySelect(key, changed);
    add(key.name, select);
    key.controls = { select, chips: element("span", { class: "chips" }) };
    byId("clear").before(key.controls.chips);
  }
  if (timeKey) {
    const [first, last] = extent(report.time).map((time) =>
      element("input", { type: "number", step: "any", placeholder: Math.floor(time) }));
    last.ariaLabel = `${timeKey.name}, to`;
    add(timeKey.name, bind(first, "from"), "to", bind(last, "to"));
  }
  byId("filters").addEventListener("submit", (event) => event.preventDefault());
  byId("clear").addEventListener("click", () => {
    for (const name of ["search", "from", "to", "status", "reason", ...listedKeys.map((key) => `key.${key.name}`)]) remember(name);
    changed();
  });
  byId("filters").hidden = everyRow.length === 1;
}

function showFilters(changed) {
  for (const input of byId("filters").querySelectorAll("input")) {
    const value = address.get(input.name) ?? "";
    if (input.value !== value) input.value = value;
  }
  for (const key of listedKeys) {
    const chosen = chosenOf(key);
    key.controls.select.selectedIndex = key.labels.indexOf(chosen.at(-1)) + 1;
    key.controls.select.title = chosen.at(-1) ?? "";
    key.controls.chips.replaceChildren(...chosen.map((label) => {
      const chip = element("button", { type: "button", "aria-label": `Remove ${label}` }, `${label} ×`);
      chip.addEventListener("click", () => {
        remember(`key.${key.name}`, ...chosen.filter((other) => other !== label));
        changed();
        key.controls.select.focus();
      });
      return chip;
    }));
  }
}

// The rows that pass the search and the filters on keys, worst first.
function matchingRows() {
  const [first, last] = ["from", "to"].map((name) => Number.parseFloat(address.get(name)));
  // A date or a split year lies a fraction after its year, and still belongs to it.
  const below = (time) => (Number.isInteger(last) ? Math.floor(time) : time);
  const filters = [searchFilter(address.get("search") ?? ""), (row) => !timeKey || !(report.time[row] < first || below(report.time[row]) > last)];
  for (const key of listedKeys) {
    const chosen = new Set(chosenOf(key));
    if (chosen.size) filters.push((row) => chosen.has(labelOf(key, row)));
  }
  return report.worstFirst.filter((row) => filters.every((passes) => passes(row)));
}

const hasStatus = (row) => [null, statusOf(row)].includes(address.get("status"));
const withReason = (rows, reason = chosenReason()) => (reason ? rows.filter((row) => reasonsOf(row).includes(reason)) : rows);
