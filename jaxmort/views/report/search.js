// The search box. Its words are read in runs, and each run names values of a key, a status or a message.

// Case and accents do not count. A date, a decimal or a name such as no_data is one word.
const wordsOf = (text) =>
  text.normalize("NFKD").replace(/\p{M}/gu, "").toLowerCase().match(/(?:\d[-./](?=\d)|[\p{L}\p{N}_])+/gu) ?? [];

const namedValues = new Set(report.keys.flatMap((key) => key.labels.map((label) => wordsOf(label).join(" "))));

// A run must lie within one clause of a label, so "B upper" does not find B's lower bound beside F's upper one.
function searchField({ code, labels, name = "" }, kind) {
  const withParts = (words) => [...new Set(words.flatMap((word) => [word, ...word.split(/[-/_]/)]))];
  const clauses = labels.map((label) => (kind === "message" ? label.split("; ") : [label]).map((text) => withParts(wordsOf(text))));
  const [known, heading] = [new Set(clauses.flat(2)), wordsOf(name)];
  // A word may be half typed, unless it is complete as it stands: 1 is not 10, and USA is not "usable".
  const isComplete = (term) => namedValues.has(term) || (known.has(term) && (kind !== "key" || /^.$|^\d+$/u.test(term)));
  const find = (run) => {
    if (kind === "status" && labels.includes(run.join(" "))) return labels.map((label) => label === run.join(" "));
    // In a message only the last word may be half typed, or "no data" would find "the data do not fix".
    const mayGrow = (term) => (kind === "key" || term === run.at(-1)) && !isComplete(term);
    const tests = run.filter((term) => known.has(term) || !heading.includes(term))
      .map((term) => (mayGrow(term) ? (word) => word.startsWith(term) : (word) => word === term));
    return clauses.map((own) => own.some((words) => tests.every((test) => words.some(test))));
  };
  return { code, kind, find };
}

const searchFields = [
  ...report.keys.map((key) => searchField(key, "key")),
  searchField({ code: report.status, labels: report.statuses.map(({ name }) => name) }, "status"),
  searchField(report.message, "message"),
];

const parameterWords = new Set(report.parameterNames.flatMap(wordsOf).filter((word) => !namedValues.has(word)));

// "F lower" is one statement even if no message makes it, and so must not find F and some other lower bound.
function isCutShort(run, next) {
  const rest = run.filter((term) => !parameterWords.has(term));
  const mayContinue = next && !parameterWords.has(next) && !run.includes(next);
  return mayContinue && rest.length < run.length && searchFields.at(-1).find([...rest, next]).includes(true);
}

// The longest run at the start of `terms` that some label holds, with its rows. Keys come before the rest.
function firstRun(terms) {
  let found = { length: 1, hits: [] };
  for (let length = 1; length <= terms.length && terms.indexOf(terms[length - 1]) === length - 1; length++) {
    const hits = searchFields.map((field) => ({ field, hit: field.find(terms.slice(0, length)) })).filter(({ hit }) => hit.includes(true));
    if (!hits.length) break;
    const ofKeys = hits.filter(({ field }) => field.kind === "key");
    found = { length, hits: ofKeys.length ? ofKeys : hits };
  }
  if (isCutShort(terms.slice(0, found.length), terms[found.length])) found.hits = [];
  return {
    length: found.length,
    fields: found.hits.map(({ field }) => field).filter(({ kind }) => kind !== "message"),
    rows: everyRow.map((row) => found.hits.some(({ field, hit }) => hit[field.code[row]])),
  };
}

// Every run must hold, but values of one key that no row has together, such as SWE and JPN, are alternatives.
function searchFilter(text) {
  const [terms, demands] = [wordsOf(text), []];
  while (terms.length) {
    const run = firstRun(terms);
    terms.splice(0, run.length);
    const rival = demands.find(({ fields, rows }) =>
      fields.some((field) => run.fields.includes(field)) && !rows.some((has, row) => has && run.rows[row]));
    if (rival) rival.rows = rival.rows.map((has, row) => has || run.rows[row]);
    else demands.push(run);
  }
  return (row) => demands.every(({ rows }) => rows[row]);
}
