// Draws the plots that figures/plot_data.py wrote into the page.
"use strict";
(() => {
  const page = JSON.parse(document.getElementById("plot-data").textContent);
  const DAY = 86400000, MISSING = -(2 ** 31), PRINT_WIDTH = 680;
  const DASHES = { dashed: "5px,3px", dotted: "2px,3px" };
  const CONFIG = {
    displaylogo: false,
    doubleClick: false,
    showTips: false,
    modeBarButtons: [["zoom2d", "pan2d", "zoomIn2d", "zoomOut2d", "toImage"]],
  };

  // Plotly reads tags, entities and templates in any text, so users' names go in as entities.
  const plain = (text) => text.replace(/[&<>%$]/g, (char) => `&#${char.charCodeAt(0)};`);

  function wrapped(text, most) {
    const lines = [""];
    for (const word of text.split(" ")) {
      if (lines.at(-1) && lines.at(-1).length + word.length >= most) lines.push(word);
      else lines.push(`${lines.pop()} ${word}`.trim());
    }
    return lines.map(plain);
  }

  async function unpack(number) {
    const [decimals, text] = page.arrays[number];
    const packed = new Blob([Uint8Array.from(atob(text), (char) => char.charCodeAt(0))]);
    const stream = packed.stream().pipeThrough(new DecompressionStream("deflate"));
    const bytes = new Uint8Array(await new Response(stream).arrayBuffer());
    const count = bytes.length / 4, values = new Float64Array(count), scale = 10 ** Math.abs(decimals);
    for (let k = 0, whole = 0; k < count; k++) {
      const folded =
        bytes[k] | (bytes[k + count] << 8) | (bytes[k + 2 * count] << 16) | (bytes[k + 3 * count] << 24);
      whole = (whole + ((folded >>> 1) ^ -(folded & 1))) | 0;
      values[k] = whole === MISSING ? NaN : decimals < 0 ? whole * scale : whole / scale;
    }
    return values;
  }

  function interpolate(at, xs, ys) {
    const k = xs.findIndex((x) => x >= at);
    if (k <= 0) return Number.isNaN(at) ? NaN : ys.at(k);
    return ys[k - 1] + ((ys[k] - ys[k - 1]) * (at - xs[k - 1])) / (xs[k] - xs[k - 1]);
  }

  // From an axis's values to plotly's, which counts dates in milliseconds.
  function coordinate(axis) {
    const shift = axis.calendar === "synthetic" ? (page.era / 400) * 146097 : 0;
    return axis.calendar ? (days) => (days - shift) * DAY : (value) => value;
  }

  function xAxis(axis, columns, span) {
    const look = { showline: true, linecolor: "#999", gridcolor: "#ececec", zeroline: false, tickangle: 0 };
    Object.assign(look, { spikethickness: 1, spikecolor: "#999", spikedash: "solid" });
    if (!axis.calendar) {
      return { ...look, type: "linear", hoverformat: ",~f", tickformat: ",~f", dtick: axis.whole && span < 9 ? 1 : undefined };
    }
    const year = { real: "%Y", synthetic: "year %-Y", season: "" }[axis.calendar];
    const within = { year: "%B ", month: "%B " }[axis.step] ?? "%-d %B ";
    Object.assign(look, { type: "date", hoverformat: (within + year).trim() });
    if (!year) return { ...look, tickformat: "%b", dtick: `M${Math.min(columns, 3)}` };
    const stops = [[0, 27 * DAY, `%-d %b\n${year}`], [27 * DAY, "M11", `%b\n${year}`], ["M11", null, year]];
    return { ...look, tickformatstops: stops.map(([low, high, value]) => ({ dtickrange: [low, high], value })) };
  }

  const faded = (colour, opacity) =>
    `rgba(${[1, 3, 5].map((k) => parseInt(colour.slice(k, k + 2), 16))},${opacity})`;

  // Plotly reads a bare number on a date axis in the viewer's time zone.
  const stamp = (axis, value) => (axis.calendar ? new Date(value).toISOString().slice(0, 23) : value);

  function unstamp(axis, end) {
    if (!axis.calendar) return end;
    const [day, time = "00:00"] = end.split(/[ T]/);
    return Date.parse(`${day}T${time}Z`);
  }

  // Plotly draws even steps much faster than it reads a century of dates.
  function positions(axis, at) {
    const dx = at[1] - at[0], isEven = at.length > 2 && at.every((x, k) => x === at[0] + k * dx);
    return isEven ? { x0: stamp(axis, at[0]), dx } : { x: Array.from(at, (x) => stamp(axis, x)) };
  }

  async function tracesOf(line, panel, axis, every) {
    const y = await unpack(line.values), kept = "kept" in line && (await unpack(line.kept));
    const at = kept ? kept.map((k) => every[k]) : every, unit = plain(panel.unit);
    const stepped = !kept && ["steps", "area"].includes(line.style);
    // Thousands of dots are slow to draw, and where they follow one another a line serves as well.
    const joined = y.filter((value, k) => !Number.isNaN(value + y[k + 1])).length;
    const dotted = line.style === "dots" && joined < Math.max(1000, 0.9 * y.filter(Number.isFinite).length);
    const trace = {
      ...positions(axis, at), y, name: plain(line.name), legendgroup: line.name, showlegend: false,
      legendrank: line.limit ? 2 : 1,
      mode: dotted || at.length === 1 ? "markers" : "lines",
      marker: { color: line.colour, size: at.length > 200 ? 3 : 6 },
      line: {
        color: line.colour, width: line.limit || line.style === "dots" ? 1 : 1.5,
        dash: DASHES[line.style], shape: stepped ? "hv" : "linear",
      },
      hovertemplate: `%{y:,.7~r} ${unit}`,
      scaled: line.limit ? [] : at, // ours: where its values count towards the scale
    };
    if (line.style === "area") {
      return [{ ...trace, fill: "tozeroy", fillcolor: faded(line.colour, 0.6), line: { ...trace.line, width: 1 } }];
    }
    if (line.style === "band") {
      const low = await unpack(line.low), edge = { ...trace, line: { width: 0 } };
      const hovertemplate = `%{customdata:,.7~r} to ${trace.hovertemplate}`;
      const fillcolor = faded(line.colour, line.opacity);
      return [{ ...edge, y: low, hovertemplate: undefined, hoverinfo: "skip" }, { ...edge, fill: "tonexty", fillcolor, customdata: low, hovertemplate }];
    }
    if (panel.level) {
      trace.customdata = y.map((value) => interpolate(value, panel.level.values, panel.level.readings));
      trace.hovertemplate += `, level %{customdata:,.1f} ${plain(panel.level.unit)}`;
    }
    return [trace];
  }

  // The scale that suits the values in view, so that a drought is not drawn on a flood's.
  function yRange(traces, [first, last]) {
    let low = 0, high = 0;
    for (const { scaled: x, y } of traces) {
      for (let k = 0;  k < x.length && x[k] <= last; k++) {
        if (k + 1 < x.length && x[k + 1] <= first) continue;
        if (y[k] < low) low = y[k];
        if (y[k] > high) high = y[k];
      }
    }
    return [1.06 * low, 1.06 * high || 1];
  }

  class Figure {
    static all = new Set();

    constructor(element, number, window = null, onZoom = (range) => this.draw(range)) {
      Object.assign(this, { element, plot: page.plots[number], window, onZoom });
    }

    async load(range) {
      const { axis, panels } = this.plot, to = coordinate(axis), named = new Set();
      const at = (await unpack(axis.values)).map(to), margin = at.length === 1 ? 1 : 0;
      this.whole = [at[0] - margin, at.at(-1) + margin];
      this.home = this.window ? this.window.shown.map(to) : this.whole;
      this.traces = [];
      for (const [k, panel] of panels.entries()) {
        const own = [];
        for (const line of panel.lines) {
          own.push(...(await tracesOf(line, panel, axis, at)));
          own.at(-1).showlegend = !named.has(line.name);
          named.add(line.name);
        }
        this.traces.push(own.map((trace) => ({ ...trace, xaxis: `x${k + 1}`, yaxis: `y${k + 1}` })));
      }
      await this.draw(range ?? this.home);
      Figure.all.add(this);
      this.element.on("plotly_doubleclick", () => this.onZoom(this.home));
      this.element.on("plotly_relayout", (change) => {
        if (!Object.keys(change).some((key) => /^xaxis\d*\.range/.test(key))) return;
        const [first, last] = this.element.layout.xaxis.range.map((end) => unstamp(axis, end));
        this.onZoom([Math.max(first || -Infinity, this.whole[0]), Math.min(last || Infinity, this.whole[1])]);
      });
    }

    draw(range = this.range, width = this.element.clientWidth) {
      this.range = range[0] < range[1] ? range : this.home;
      const { axis, panels } = this.plot, columns = width < 560 ? 1 : this.plot.columns;
      const rows = Math.ceil(panels.length / columns), hasLevels = panels.some((panel) => panel.level);
      const margin = { l: 62, r: hasLevels ? 62 : 16, t: 0, b: axis.title ? 48 : 40 };
      const gap = margin.l + (hasLevels ? 40 : 0), inner = width - margin.l - margin.r;
      const wide = (inner - gap * (columns - 1)) / columns;
      const titles = panels.map(({ title, unit }) => wrapped(unit ? `${title} (${unit})` : title, (wide + 14) / 7.5));
      const above = 8 + 16 * Math.max(...titles.map((lines) => lines.length)), below = 38;
      const tall = rows === 1 ? 230 : rows < 4 ? 165 : 135, all = rows * (above + tall + below) - below;
      const names = this.traces.flat().filter((trace) => trace.showlegend).map((trace) => trace.name);
      const longest = Math.max(...names.map((name) => 50 + 7 * name.length));
      const total = names.reduce((sum, name) => sum + 50 + 7 * name.length, 0);
      margin.t = 34 + 20 * (total < inner ? 1 : Math.ceil(names.length / Math.max(1, Math.floor(inner / longest))));
      const layout = {
        width, height: all + margin.t + margin.b, margin: { ...margin, autoexpand: false },
        font: { family: "system-ui, sans-serif", size: 12, color: "#333" },
        hovermode: "x unified", hoverlabel: { namelength: -1 }, dragmode: this.element.layout?.dragmode,
        showlegend: true,
        legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom", traceorder: "normal", itemdoubleclick: false },
        annotations: [], shapes: [],
      };
      const scales = [];
      panels.forEach((panel, k) => {
        const n = k + 1, suffix = k ? n : "", left = (k % columns) * (wide + gap);
        const top = 1 - (Math.floor(k / columns) * (above + tall + below) + above) / all;
        const range = panel.range ?? yRange(this.traces[k].filter(({ visible }) => visible !== "legendonly"), this.range);
        layout[`xaxis${suffix}`] = {
          ...xAxis(axis, columns, this.range[1] - this.range[0]),
          domain: [left / inner, Math.min((left + wide) / inner, 1)], anchor: `y${suffix}`,
          range: this.range.map((end) => stamp(axis, end)), matches: k ? "x" : undefined,
          title: { text: k >= panels.length - columns ? axis.title : "", standoff: 4 },
        };
        layout[`yaxis${suffix}`] = {
          domain: [Math.max(top - tall / all, 0), top], anchor: `x${suffix}`, range, fixedrange: true,
          gridcolor: "#ececec", zeroline: false, nticks: 6, tickformat: range[1] >= 1e6 ? ".3~s" : ",.6~r",
        };
        layout.annotations.push({
          text: `<b>${titles[k].join("<br>")}</b>`, showarrow: false, align: "left",
          xref: "paper", yref: "paper", x: left / inner, y: top, xanchor: "left", yanchor: "bottom",
        });
        if (this.window) {
          const [x0, x1] = this.window.shaded.map((end) => stamp(axis, coordinate(axis)(end)));
          layout.shapes.push({
            type: "rect", xref: `x${suffix}`, yref: `y${suffix} domain`, x0, x1, y0: 0, y1: 1,
            fillcolor: "#fff4d6", line: { width: 0 }, layer: "below",
          });
        }
        if (panel.level) {
          const { ticks, readings, values, unit } = panel.level, own = panels.length + n;
          layout[`yaxis${own}`] = {
            overlaying: `y${suffix}`, anchor: `x${suffix}`, side: "right", range, fixedrange: true,
            tickmode: "array", tickvals: ticks.map((tick) => interpolate(tick, readings, values)),
            ticktext: ticks.map((tick) => tick.toLocaleString("en")), ticks: "outside", ticklen: 3,
            showgrid: false, zeroline: false,
            title: { text: n % columns ? "" : `level (${plain(unit)})`, standoff: 6, font: { size: 12 } },
          };
          // An axis is drawn only if a trace uses it.
          scales.push({ x: [], y: [], xaxis: `x${n}`, yaxis: `y${own}`, showlegend: false });
        }
      });
      const toImageButtonOptions = { filename: this.plot.name, scale: 3 };
      return Plotly.react(this.element, [...this.traces.flat(), ...scales], layout, { ...CONFIG, toImageButtonOptions });
    }

    remove() {
      Figure.all.delete(this);
      Plotly.purge(this.element);
    }
  }

  // One job at a time, so that a quick second click cannot mix two views.
  let queue = Promise.resolve(), waiting = 0;
  function later(job) {
    waiting += 1;
    document.body.setAttribute("aria-busy", "true");
    queue = queue
      .then(job)
      .catch((error) => console.error(error))
      .then(() => --waiting || document.body.setAttribute("aria-busy", "false"));
  }

  function explore(element, { views, seasonal }) {
    const buttons = [...element.querySelectorAll("button")], menu = element.querySelector("select");
    const [system, reservoirs] = element.querySelectorAll(".figures");
    let view = views[0], range = null, wanted = 0;
    const series = () => [...Figure.all].filter((figure) => figure.onZoom === zoom);

    function zoom(to) {
      range = to;
      later(() => Promise.all(series().map((figure) => figure.draw(range))));
    }

    async function add(holder, number, isSeries) {
      const frame = document.getElementById("figure").content.firstElementChild.cloneNode(true);
      frame.querySelector("h4").textContent = page.plots[number].title;
      frame.querySelector("figcaption").textContent = page.plots[number].caption;
      holder.append(frame);
      const canvas = frame.querySelector(".plot");
      if (isSeries) await new Figure(canvas, number, view.window, zoom).load(range);
      else await new Figure(canvas, number).load();
    }

    async function fill(holder, places, turn) {
      holder.style.minHeight = `${holder.offsetHeight}px`; // so that the page does not jump
      [...Figure.all].filter((figure) => holder.contains(figure.element)).forEach((figure) => figure.remove());
      holder.replaceChildren();
      for (const place of places) {
        if (turn !== wanted) break;
        await add(holder, view.plots[place], true);
        if (seasonal[place] !== null) await add(holder, seasonal[place], false);
      }
      holder.style.minHeight = "";
    }

    function showReservoirs() {
      const places = !menu ? [] : menu.value === "all" ? [...view.plots.keys()].slice(1) : [+menu.value];
      const turn = ++wanted;
      later(() => fill(reservoirs, places, turn));
    }

    function show(chosen) {
      buttons.forEach((button, k) => button.setAttribute("aria-pressed", k === chosen));
      element.querySelector(".view").textContent = views[chosen].text;
      later(() => {
        [view, range] = [views[chosen], null];
        return fill(system, [0], wanted);
      });
      showReservoirs();
    }

    buttons.forEach((button, k) => button.addEventListener("click", () => show(k)));
    menu?.addEventListener("change", showReservoirs);
    show(0);
  }

  for (const element of document.querySelectorAll("[data-plot], [data-explorer]")) {
    const { plot, explorer } = element.dataset;
    if (plot) later(() => new Figure(element, +plot).load());
    else explore(element, page.explorers[+explorer]);
  }

  const redraw = (width) => Figure.all.forEach((figure) => figure.draw(figure.range, width));
  let closed = [], timer = null, width = document.body.clientWidth;
  addEventListener("resize", () => {
    clearTimeout(timer);
    if (width !== document.body.clientWidth) {
      timer = setTimeout(() => {
        width = document.body.clientWidth;
        redraw();
      }, 200);
    }
  });
  addEventListener("beforeprint", () => {
    closed = [...document.querySelectorAll("details:not([open])")];
    closed.forEach((details) => (details.open = true));
    redraw(PRINT_WIDTH);
  });
  addEventListener("afterprint", () => {
    closed.forEach((details) => (details.open = false));
    setTimeout(redraw);
  });
})();
