const HOT_MARGIN_C = 10; // under the limit at which the guard trips
const MOST_EVENTS = 100;
const MOST_FACTS = 24;

function showTemperatures(joints, tripC) {
  const cell = (celsius, limitC) =>
    element("td", {className: celsius >= limitC - HOT_MARGIN_C ? "hot" : ""}, celsius?.toFixed(0) ?? "no data");
  $("temperatures").replaceChildren(
    ...Object.entries(joints).map(([name, joint]) =>
      tableRow(spaced(name), cell(joint.driver_c, tripC.driver), cell(joint.winding_c, tripC.winding))),
    tableRow("limit", `${tripC.driver}`, `${tripC.winding}`),
  );
}

function showTiming({lateness_us: late, missed_ticks: missed}, rateHz) {
  const cell = (us) => element("td", {className: us > 1e6 / rateHz ? "hot" : ""}, `${(us / 1000).toFixed(2)} ms`);
  $("timing").replaceChildren(
    tableRow("late by, median", cell(late.median)),
    tableRow("99th percentile", cell(late.p99)),
    tableRow("worst in the last 5 s", cell(late.max)),
    tableRow("ticks missed in this run", `${missed}`),
  );
}

function factText(value) {
  if (typeof value === "number") return `${Number.isInteger(value) ? value : Number(value.toPrecision(3))}`;
  return typeof value === "boolean" ? (value ? "yes" : "no") : value;
}

// Numbers and text, also from one level down.
function factRows(facts) {
  const isTable = (value) => value?.constructor === Object;
  return Object.entries(facts)
    .flatMap(([name, value]) => (isTable(value) ? Object.entries(value).map(([key, each]) => [`${name} ${key}`, each]) : [[name, value]]))
    .filter(([, value]) => typeof value !== "object")
    .slice(0, MOST_FACTS)
    .map(([name, value]) => tableRow(spaced(name), factText(value)));
}

function showNotes(notes) {
  $("notes").replaceChildren(
    ...Object.entries(notes).map(([about, {message, progress, ...facts}]) =>
      element("section", {className: "card"},
        element("h2", {}, spaced(about)),
        element("p", {}, message ?? ""),
        typeof progress === "number" ? element("progress", {value: progress, ariaLabel: about}) : "",
        element("table", {}, ...factRows(facts)))),
  );
}

function addEvents(events) {
  for (const {time_s: timeS, kind, text, by} of events) {
    const hint = (words) => element("span", {className: "hint"}, words);
    $("events").prepend(element("li", {className: kind}, hint(`${timeS.toFixed(1)} s`), element("span", {}, text), hint(by)));
  }
  while ($("events").children.length > MOST_EVENTS) $("events").lastChild.remove();
}
