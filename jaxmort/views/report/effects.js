// The effects of covariates, for the groups that the filters leave.

const MOST_EFFECTS = 200;

function showEffects(shown, chosen) {
  const { effects } = report;
  byId("effects").hidden = !effects || !shown.length;
  if (byId("effects").hidden) return;
  byId("save-effects").hidden = byId("effect-table").hidden = Boolean(effects.refusal);
  if (effects.refusal) {
    byId("effects-note").textContent = effects.refusal;
    return;
  }
  const groups = new Set(shown.map((row) => effects.groupOfFit[row]));
  const linesOf = (isWanted) => [...effects.group.keys()].filter((line) => isWanted(effects.group[line]));
  const passing = linesOf((group) => groups.has(group));
  const lines = passing.length > MOST_EFFECTS ? linesOf((group) => group === effects.groupOfFit[chosen]) : passing;

  const [parameter, term, scale, estimate, se, lower, upper, p] =
    ["parameter", "term", "scale", "estimate", "se", "lower", "upper", "p_value"].map((name) => columnOf(effects.table, name));
  const isLog = (line) => labelOf(scale, line) === "log";
  const hasRatio = (line) => isLog(line) && labelOf(term, line) !== "Intercept";
  // Enough digits to tell the ends of an interval apart.
  const digits = (line) => Math.min(Math.max(Math.ceil(Math.log10(Math.abs(estimate.values[line] / se.values[line]))) + 1, 4), 8);
  const precise = ({ values }, line) => formatted(values[line], se.values[line] ? digits(line) : 4);
  const interval = (line) => `${precise(lower, line)} to ${precise(upper, line)}`;
  const keys = effects.table.slice(0, effects.table.indexOf(parameter));
  const ofText = (column) => [column.name, (line) => textCell(labelOf(column, line)), "text"];
  const ofNumber = (name, text) => [name, (line) => element("td", {}, text(line)), ""];
  const fields = [
    ...keys.map(ofText),
    ["on", (line) => textCell(`${isLog(line) ? "ln " : ""}${labelOf(parameter, line)}`), "text"],
    ofText(term),
    ofNumber("estimate", (line) => precise(estimate, line)),
    ofNumber("ratio", (line) => (hasRatio(line) ? formatted(Math.exp(estimate.values[line] ?? NaN)) : "")),
    ofNumber("s.e.", (line) => formatted(se.values[line], 3)),
    ofNumber("95% interval", (line) => (se.values[line] === null ? "–" : interval(line))),
    ["p", (line) => pCell(p.values[line]), ""],
  ];
  const table = byId("effect-table");
  table.tHead.replaceChildren(element("tr", {}, ...fields.map(([name, , style]) => element("th", { class: style }, name))));
  table.tBodies[0].replaceChildren(...lines.map((line) => element("tr", {}, ...fields.map(([, cell]) => cell(line)))));
  byId("effects-note").textContent = [
    passing.length > lines.length && `This is the chosen fit's group, one of ${counted(groups.size)}. The CSV has all.`,
    !lines.length && "Without a fit there are no effects.",
    lines.some(hasRatio) && "An effect on a logarithm multiplies the parameter by its ratio.",
    lines.some((line) => se.values[line] === null) &&
      "An effect has no error where its parameter is on a bound or not identified, or where the fit reached no optimum.",
  ].filter(Boolean).join(" ");
}
