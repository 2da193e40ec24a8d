const CONFIRM_MS = [300, 4000]; // the second press arms within this time: a double click does not

// Not type="number", which drops a decimal comma and so reads 0,5 as 5. Only 1,250 and its like could mean two things.
const NUMBER_FIELD = {
  required: true,
  autocomplete: "off",
  pattern: String.raw`(?!-?[1-9]\d{0,2},\d{3}$)-?(\d+[.,]?\d*|[.,]\d+)(e-?\d+)?`,
  title: "A number, with no unit or thousands separator",
};
const typedNumber = (input) => input.value.replace(",", ".");

// The controls show what the device reports, never what was asked for. `give(words)` resolves to whether it was taken.
class Controls {
  constructor(give) {
    this.askedAt = -Infinity;
    this.sliding = false;
    $("arm").onclick = () => {
      const confirmed = this.asking() && performance.now() - this.askedAt > CONFIRM_MS[0];
      this.askedAt = confirmed ? -Infinity : performance.now();
      if (confirmed) give("arm", "watching");
    };
    // A held Enter repeats, and must not confirm itself.
    $("arm").onkeydown = (event) => event.repeat && event.preventDefault();
    $("level").oninput = () => (this.sliding = true);
    $("level").onblur = $("level").onpointercancel = () => (this.sliding = false);
    $("level").onchange = () => give(`level ${$("level").value}`).then(() => (this.sliding = false));
    $("mode").onchange = () => {
      give(`mode ${$("mode").value}`);
      $("mode").blur();
    };
    const words = {reject: "reject too strong", early: "reject too early", late: "reject too late"};
    for (const id of ["reject", "early", "late", "continue", "better", "same", "worse"]) $(id).onclick = () => give(words[id] ?? id);
    Object.assign($("cost"), NUMBER_FIELD);
    $("costing").onsubmit = async (event) => {
      event.preventDefault();
      document.activeElement.blur();
      const typed = typedNumber($("cost"));
      $("cost").value = ""; // at once, so that a second press cannot give it again
      if (!(await give(`cost ${typed}`))) $("cost").value = typed;
    };
    $("marking").onsubmit = async (event) => {
      event.preventDefault();
      document.activeElement.blur(); // so that Space stops again
      if (await give(`mark ${$("mark-text").value}`)) $("mark-text").value = "";
    };
    $("setting").onsubmit = async (event) => {
      event.preventDefault();
      const edited = [...$("parameters").querySelectorAll(".edited")];
      // As one command, since values may be valid only together.
      if (edited.length) await give(`set ${edited.map((input) => `${input.name}=${typedNumber(input)}`).join(" ")}`);
      edited.forEach((input) => input.classList.remove("edited"));
      document.activeElement.blur();
    };
  }

  asking() {
    return performance.now() - this.askedAt < CONFIRM_MS[1];
  }

  cancelArming() {
    this.askedAt = -Infinity;
  }

  build(layout) {
    $("mode").replaceChildren(...layout.modes.map((name) => element("option", {value: name}, spaced(name))));
    $("arm").hidden = layout.hold_to_run;
    $("modes").hidden = !layout.modes.length;
    $("rejecting").hidden = !layout.personalising;
    $("tuning").hidden = !Object.keys(layout.parameters).length;
    $("parameters").replaceChildren(
      ...Object.entries(layout.parameters).map(([name, {low, high}]) => {
        // A phone's keypad for numbers may have no minus.
        const input = element("input", {name, ...NUMBER_FIELD, inputMode: (low ?? -1) < 0 ? "text" : "decimal"});
        input.oninput = () => input.classList.add("edited");
        const bounds = element("small", {}, `${factText(low ?? "−∞")} to ${factText(high ?? "∞")}`);
        return element("label", {}, element("span", {}, name, bounds), input);
      }),
    );
  }

  show(state, usable) {
    $("controls").disabled = $("parameter-fields").disabled = !usable;
    const canArm = usable && ["off", "fault"].includes(state.state);
    if (!canArm) this.cancelArming();
    $("arm").disabled = !canArm;
    $("arm").classList.toggle("asking", this.asking());
    setText($("arm"), this.asking() ? "Press again for torque" : {fault: "Re-arm", on: "Armed", waiting: "Armed"}[state.state] ?? "Arm");

    $("answering").hidden = !state.wants_answer;
    $("continue").hidden = !state.paused;
    $("costing").hidden = !state.wants_cost;
    if ($("costing").hidden) $("cost").value = ""; // it was for a parameter set that has passed

    if (!this.sliding) $("level").value = state.level;
    const [chosen, given] = [this.sliding ? $("level").value : state.level, state.given_level].map((level) => Math.round(100 * level));
    setText($("level-text"), chosen === given ? `${chosen} %` : `${chosen} %, now ${given}`);
    if (document.activeElement !== $("mode")) $("mode").value = state.mode;
    for (const input of $("parameters").querySelectorAll("input:not(.edited, :focus)")) {
      input.value = state.parameters[input.name];
    }
  }
}
