const SHOWN_S = 6;
const GAP_S = 0.25; // a line is not drawn across a longer gap in the data
const MARGIN = {left: 34, right: 2, top: 8, bottom: 18};

const colour = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`);

// The smallest round number that is at least this one.
function roundUp(value) {
  const decade = 10 ** Math.floor(Math.log10(value));
  return Number((decade * [1, 1.5, 2, 3, 5, 7.5, 10].find((step) => step * decade >= value * 0.999)).toPrecision(2));
}

class Chart {
  constructor(plan, plotted) {
    this.plan = plan;
    this.lines = plan.lines.map((line) => ({...line, column: plotted.indexOf(line.signal), ink: colour(line.style)}));
    this.canvas = element("canvas", {role: "img", ariaLabel: `${plan.title}, the last ${SHOWN_S} seconds`});
    const keys = this.lines.map((line) => {
      const key = element("span", {className: "key"}, line.label);
      key.style.setProperty("--colour", line.ink);
      return key;
    });
    const title = element("h2", {}, `${plan.title} `, element("span", {}, plan.unit));
    const legend = element("div", {className: "legend"}, ...keys);
    this.node = element("section", {className: "card"}, element("div", {className: "heading"}, title, legend), this.canvas);
  }

  // It always includes zero.
  range(points) {
    let low = 0, high = 0;
    for (const {column} of this.lines) {
      for (const point of points) {
        low = Math.min(low, point[column]);
        high = Math.max(high, point[column]);
      }
    }
    const least = Math.max(this.plan.least, (high - low) / 5);
    return [low < 0 ? -roundUp(Math.max(-low, least)) : 0, roundUp(Math.max(high, least))];
  }

  draw(points, nowS) {
    const {width, height, top, bottom} = this.canvas.getBoundingClientRect();
    if (bottom < 0 || top > innerHeight) return;
    this.canvas.width = Math.round(width * devicePixelRatio);
    this.canvas.height = Math.round(height * devicePixelRatio);
    const pen = this.canvas.getContext("2d");
    pen.scale(devicePixelRatio, devicePixelRatio);
    const [low, high] = this.range(points);
    const x = (timeS) => width - MARGIN.right - ((nowS - timeS) / SHOWN_S) * (width - MARGIN.left - MARGIN.right);
    const y = (value) => MARGIN.top + ((high - value) / (high - low)) * (height - MARGIN.top - MARGIN.bottom);

    Object.assign(pen, {font: "11px system-ui, sans-serif", textAlign: "right", textBaseline: "middle", lineJoin: "round"});
    for (const value of new Set([low, 0, high])) {
      pen.fillStyle = colour(value ? "rule" : "target");
      pen.fillRect(MARGIN.left, Math.round(y(value)), width, 1);
      pen.fillStyle = colour("faint");
      pen.fillText(value, MARGIN.left - 4, y(value));
    }
    for (let agoS = 0; agoS < SHOWN_S; agoS += 2) pen.fillText(agoS ? `−${agoS} s` : "now", x(nowS - agoS), height - 6);
    for (const line of this.lines) this.trace(pen, line, points, x, y);
  }

  trace(pen, {column, style, ink}, points, x, y) {
    // Wanted, sent and measured often coincide, so each is thinner than the one beneath it.
    Object.assign(pen, {strokeStyle: ink, lineWidth: {wanted: 4, measured: 1}[style] ?? 2});
    pen.beginPath();
    let last = null;
    for (const point of points) {
      const value = point[column];
      const joined = last && point[0] - last[0] < GAP_S && !(this.plan.wraps && value < last[column] - 0.5);
      if (value !== null) pen[joined ? "lineTo" : "moveTo"](x(point[0]), y(value));
      last = value === null ? null : point;
    }
    pen.stroke();
  }
}
