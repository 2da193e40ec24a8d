const POLL_MS = 100;
const PATIENCE_MS = 3000;
const STALE_S = 1;
const STOP_PATIENCE_MS = 1000;
const REFUSAL_MS = 6000;
const HEADLINES = {
  connecting: ["Connecting", ""],
  locked: ["Token needed", "Without it, this page shows nothing and cannot stop the device."],
  off: ["Torque off", "The motors are released."],
  waiting: ["Armed", "Torque comes as soon as every input and the controller are ready."],
  on: ["Torque on", ""],
  fading: ["Stopping", "The torque is fading out."],
  fault: ["Fault: torque off", ""],
  ended: ["The run has ended", "This page will connect to the next run."],
};

let token = sessionStorage.getItem("token") ?? "";
let locked = false;
let layout = null, charts = [], points = [];
let state = null, stateAskedAt = 0;
let stoppingSince = null;
let refusalTimer = 0;
const controls = new Controls(give);
const hold = new Hold(give, stop, () => ask("hold", {}, STOP_PATIENCE_MS).catch(() => {}));

function useToken(given) {
  token = given.replace(/[^!-~]/g, "");
  sessionStorage.setItem("token", token);
}

// It leaves the address bar, where it could be read from the screen.
function takeTokenFromLink() {
  const given = new URLSearchParams(location.hash.slice(1)).get("token");
  if (given) useToken(given);
  history.replaceState(null, "", location.pathname);
}

async function ask(path, body, patienceMs = PATIENCE_MS) {
  const request = {headers: {Authorization: `Bearer ${token}`}, signal: AbortSignal.timeout(patienceMs)};
  const response = await fetch(path, body ? {...request, method: "POST", body: JSON.stringify(body)} : request);
  const answer = await response.json();
  locked = response.status === 401;
  if (!response.ok) throw Object.assign(new Error(answer.error), {refused: true});
  return answer;
}

function refuse(message) {
  Object.assign($("refusal"), {textContent: message, hidden: false});
  clearTimeout(refusalTimer);
  refusalTimer = setTimeout(() => ($("refusal").hidden = true), REFUSAL_MS);
}

// `needs` is the sign of life that this page promises with an arm, and without which the torque fades.
async function give(order, needs) {
  $("refusal").hidden = true;
  try {
    await ask("order", {order, needs, run: state.run, seen_s: state.time_s});
    return true;
  } catch (error) {
    refuse(error.refused ? `Refused: ${error.message}` : `No answer to "${order}": it may or may not have been carried out.`);
    return false;
  }
}

// It is sent again and again, until the control loop itself has confirmed it.
async function stop() {
  controls.cancelArming();
  hold.cancel();
  if (stoppingSince !== null) return;
  stoppingSince = performance.now();
  do {
    try {
      await ask("order", {order: "stop"}, STOP_PATIENCE_MS);
      break;
    } catch {
      await new Promise((resume) => setTimeout(resume, POLL_MS));
    }
  } while (state?.state !== "ended");
  stoppingSince = null;
}

async function begin() {
  layout = await ask("layout");
  [state, points] = [null, []];
  charts = layout.charts.map((plan) => new Chart(plan, layout.plotted));
  $("charts").replaceChildren(...charts.map((chart) => chart.node));
  $("events").replaceChildren();
  $("rate").textContent = `${layout.rate_hz} Hz`;
  Object.assign($("virtual"), {textContent: layout.warnings.join("\n"), hidden: !layout.warnings.length});
  controls.build(layout);
}

async function update() {
  if (!layout) await begin();
  const askedAt = performance.now();
  const latest = await ask(`state?after_s=${points.at(-1)?.[0] ?? -1}&events=${state?.event_count ?? 0}`);
  if (latest.run !== layout.run) return begin();
  if (latest.state !== state?.state) controls.cancelArming();
  [state, stateAskedAt] = [latest, askedAt];
  points = [...points, ...state.points].filter((point) => point[0] > state.time_s - SHOWN_S);
  showState();
  addEvents(state.events);
  showTemperatures(state.joints, layout.trip_c);
  showTiming(state, layout.rate_hz);
  showNotes(state.notes);
  charts.forEach((chart) => chart.draw(points, state.time_s));
}

// The name of the state for the style sheet, its headline, and a detail.
function headline() {
  if (locked) return ["locked", ...HEADLINES.locked];
  if (stoppingSince !== null && performance.now() - stoppingSince > STOP_PATIENCE_MS) {
    return ["stale", "STOP NOT CONFIRMED", "Still trying. The torque may be on: use the emergency stop."];
  }
  if (!state) return ["connecting", ...HEADLINES.connecting];
  // From when the state was asked for, so that the time on the network counts.
  const ageS = state.age_s + (performance.now() - stateAskedAt) / 1000;
  if (state.state !== "ended" && !(ageS < STALE_S)) {
    return ["stale", `NO DATA FOR ${ageS.toFixed(0)} s`, "The values below are out of date. The torque may be on, and STOP may not get through."];
  }
  return [state.state, HEADLINES[state.state][0], state.fault ?? (HEADLINES[state.state][1] || withheld())];
}

// Why a leg gets less than its controller asks for.
function withheld() {
  const scales = Object.entries(state.trust);
  if (scales.every(([, scale]) => scale >= 1)) return "";
  const given = scales.map(([side, scale]) => `${side} ${Math.round(100 * scale)} %`).join(", ");
  return `Torque scaled down to: ${given}. ${state.notes.trust?.message ?? ""}`;
}

function showState() {
  const [name, title, detail] = headline();
  document.body.dataset.state = name;
  setText($("state"), title);
  setText($("detail"), detail);
  setText(document.querySelector("title"), `${title} · exoloop`);
  $("unlock").hidden = !locked;
  document.querySelector("main").hidden = locked || !state;
  if (!state) return;
  const clock = `${Math.floor(state.time_s / 60)}:${`${Math.floor(state.time_s % 60)}`.padStart(2, "0")}`;
  const wearer = layout.mass_kg && `wearer ${factText(layout.mass_kg)} kg`;
  setText($("device"), [layout.device, layout.virtual && "virtual exoskeleton", wearer, clock].filter(Boolean).join(" · "));
  const usable = name === state.state && name !== "ended" && stoppingSince === null;
  controls.show(state, usable);
  hold.show(state, usable);
}

// On the press, not the release: a finger may slip off the button.
$("stop").onpointerdown = stop;
$("stop").onclick = (event) => event.detail === 0 && stop(); // from a keyboard or a screen reader
addEventListener("keydown", (event) => {
  const typing = event.target === $("mark-text");
  if (event.key === "Escape" || (event.key === " " && !typing)) {
    event.preventDefault();
    document.activeElement.blur(); // or the release of Space would press the button that has the focus
    if (!event.repeat) stop();
  }
}, true);
$("unlock").onsubmit = (event) => {
  event.preventDefault();
  useToken($("token").value);
  $("token").value = "";
};
addEventListener("hashchange", takeTokenFromLink);

takeTokenFromLink();
setInterval(showState, POLL_MS);
for (;;) {
  await update().catch(() => {}); // a failure shows as the data's age
  await new Promise((resume) => setTimeout(resume, POLL_MS));
}
