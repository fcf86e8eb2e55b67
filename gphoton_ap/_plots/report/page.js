// Fills the plots that charts.py makes, and answers the pointer, the menu and the table.
"use strict";
(async () => {
  const element = (id) => document.getElementById(id);
  const data = JSON.parse(element("data").textContent);
  const menu = element("view");
  const headings = [...document.querySelectorAll("#candidates th")];
  const lines = [...document.querySelectorAll("tr[data-row]")];
  const numbers = (values) => values.map((value) => value ?? NaN);
  const unpacked = new Map();
  let current = 0;
  let pointed = "";

  function model(name) {
    return Bokeh.documents.map((doc) => doc.get_model_by_name(name)).find(Boolean);
  }

  function extent(values, least) {
    const known = values.filter(Number.isFinite);
    if (!known.length) return [0, 1];
    const low = known.reduce((a, b) => Math.min(a, b));
    const high = known.reduce((a, b) => Math.max(a, b));
    const margin = Math.max(0.04 * (high - low), (least - high + low) / 2);
    return [low - margin, high + margin];
  }

  function setRange(range, [start, end]) {
    range.setv({ start, end, reset_start: start, reset_end: end });
  }

  // An overview's axis is of dates, which Bokeh counts in milliseconds of Unix time.
  function onAxis(view, seconds) {
    return view.overview ? 1000 * (seconds + data.epoch) : seconds;
  }

  function date(seconds) {
    return new Date(1000 * (seconds + data.epoch)).toISOString().slice(0, 19).replace("T", " ");
  }

  function span(view, panel, bin) {
    const [start, stop] = [panel.start[bin], panel.stop[bin]];
    if (!view.overview) return `${start.toFixed(1)} to ${stop.toFixed(1)} s`;
    const sameDay = date(start).slice(0, 10) === date(stop).slice(0, 10);
    return `${date(start)} to ${date(stop).slice(sameDay ? 11 : 0)}`;
  }

  function flagNames(bits) {
    const names = Object.entries(data.flags).filter(([bit]) => bits & bit);
    return names.map(([, name]) => name.replaceAll("_", " ")).join(", ") || "none";
  }

  // Counts are drawn on an asinh scale, so that the sky and a bright star both show.
  function drawPixels(name, counts, brightest) {
    const side = Math.round(Math.sqrt(counts.length));
    const knee = Math.max(brightest / 300, 1);
    const top = Math.asinh(Math.max(brightest, 2) / knee);
    const pixels = Float32Array.from(counts, (count) => Math.asinh(count / knee) / top);
    const ndarray = Bokeh.require("core/util/ndarray").ndarray;
    model(`${name} pixels`).data = {
      image: [ndarray(pixels, { dtype: "float32", shape: [side, side] })],
    };
  }

  async function framesOf(panel) {
    if (!unpacked.has(panel)) {
      const bytes = Uint8Array.from(atob(panel.frames), (letter) => letter.charCodeAt(0));
      const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"));
      unpacked.set(panel, new Response(stream).arrayBuffer().then((buffer) => {
        const counts = new Uint8Array(buffer);
        return { counts, brightest: counts.reduce((a, b) => Math.max(a, b), 0) };
      }));
    }
    return unpacked.get(panel);
  }

  async function point(band, bin) {
    const key = `${current} ${band} ${bin}`;
    const view = data.views[current];
    const panel = view.panels[band];
    if (key === pointed) return;
    const bandChanged = pointed.split(" ")[1] !== band;
    pointed = key;
    for (const each of data.bands) {
      const { t, drawn } = model(`${each} bins`).data;
      model(`${each} pointed`).data = each === band ? { x: [t[bin]], y: [drawn[bin]] } : { x: [], y: [] };
    }
    if (element("track")) {
      model("here").data = { x: [panel.x[bin] ?? NaN], y: [panel.y[bin] ?? NaN] };
    }
    if (!data.sky) return;
    const image = data.sky.images[band];
    if (bandChanged) {
      drawPixels("image", image ?? [0], image ? Math.max(...image) : 0);
      element("image-caption").textContent = image
        ? `${band} counts of every visit, with the aperture, the annulus (dashed) and neighbours (◇).`
        : `There are no ${band} photons here.`;
    }
    if (!panel.frames) {
      drawPixels("frame", [0], 0);
      element("frame-caption").textContent = `The ${band} frames of this view were left out.`;
      return;
    }
    const { counts, brightest } = await framesOf(panel);
    if (key !== pointed) return;
    const size = data.sky.frameSide ** 2;
    drawPixels("frame", counts.subarray(bin * size, (bin + 1) * size), brightest);
    element("frame-caption").textContent = `${band} frame of ${span(view, panel, bin)}.`;
  }

  function describe(view, panel, bin) {
    const [rate, error, limit, systematic, counts, coverage] =
      ["rate", "error", "limit", "systematic", "counts", "coverage"].map((name) => panel[name]?.[bin] ?? null);
    // Three decimals, or as many as give the error two figures.
    const decimals = error > 0 ? Math.min(Math.max(3, 1 - Math.floor(Math.log10(error))), 6) : 3;
    const shown = (value) => value?.toFixed(decimals) ?? "unknown";
    return [
      span(view, panel, bin),
      rate === null ? "no rate" : `rate: ${shown(rate)} ± ${shown(error)} count/s`,
      limit !== null && `upper limit: ${shown(limit)} count/s`,
      systematic !== null && `systematic error: ${shown(systematic)} count/s`,
      counts !== null && `counts: ${counts}`,
      coverage !== null && `coverage: ${coverage.toFixed(3)}`,
      `flags: ${flagNames(panel.flags[bin])}`,
    ].filter(Boolean).join("\n");
  }

  // The bin nearest in time to the pointer, or null if the pointer is outside the axes.
  function binAt(band, event) {
    const { frame, canvas_view: canvas } = Bokeh.index.find_one(model(`${band} curve`));
    const box = canvas.el.getBoundingClientRect();
    const [x, y] = [event.clientX - box.x, event.clientY - box.y];
    if (!frame.bbox.contains(x, y)) return null;
    const time = frame.x_scale.invert(x);
    const { start, stop } = model(`${band} bins`).data;
    const apart = (k) => Math.max(start[k] - time, time - stop[k]);
    return start.reduce((best, _, k) => (apart(k) < apart(best) ? k : best), 0);
  }

  function hover(band, event) {
    const tooltip = element("tooltip");
    const bin = binAt(band, event);
    tooltip.hidden = bin === null;
    if (bin === null) return;
    const view = data.views[current];
    tooltip.textContent = describe(view, view.panels[band], bin);
    const { clientWidth, clientHeight } = document.documentElement;
    const [width, height] = [tooltip.offsetWidth, tooltip.offsetHeight];
    const right = element("curves").getBoundingClientRect().right;
    const x = event.clientX + 16 + width < right ? event.clientX + 16 : event.clientX - 16 - width;
    const within = (value, most) => Math.max(4, Math.min(value, most - 4));
    tooltip.style.translate =
      `${within(x, clientWidth - width)}px ${within(event.clientY - height - 12, clientHeight - height)}px`;
    point(band, bin);
  }

  function openVisit(band, event) {
    const bin = data.views[current].overview && !data.survey ? binAt(band, event) : null;
    if (bin === null) return;
    const start = data.views[current].panels[band].start[bin];
    const index = data.views.findIndex(({ overview, zero, panels }) =>
      !overview && panels[band] && zero <= start + 0.01 && start < zero + panels[band].stop.at(-1));
    if (index >= 0) show(index);
  }

  // The rates of the bins in view. A flagged bin's error may be huge, and must not set the scale.
  function rateExtent(band) {
    const { start, stop, drawn, low, high, colour } = model(`${band} bins`).data;
    const range = model(`${band} curve`).x_range;
    const seen = [...start.keys()].filter((k) => stop[k] >= range.start && start[k] <= range.end);
    const unflagged = seen.filter((k) => colour[k] !== data.colours.flagged);
    const scaled = unflagged.length ? unflagged : seen;
    const values = scaled.flatMap((k) => [drawn[k], low[k], high[k]]);
    if (data.views[current].overview) values.push(...seen.map((k) => drawn[k]));
    if (scaled.some((k) => Number.isFinite(drawn[k]) && !Number.isFinite(low[k]))) values.push(0);
    return extent(values, 1e-3);
  }

  function drawBand(band, view, chosen) {
    const panel = view.panels[band];
    element(`curve-${band}`).hidden = !panel;
    const column = (name) => (panel ? numbers(panel[name] ?? panel.start.map(() => null)) : []);
    const [rate, limit, systematic, flags] = ["rate", "limit", "systematic", "flags"].map(column);
    const [start, stop] = ["start", "stop"].map((end) => column(end).map((t) => onAxis(view, t)));
    const isLimit = limit.map(Number.isFinite);
    const error = column("error").map((value, k) => (isLimit[k] ? NaN : Math.hypot(value, systematic[k] || 0)));
    const colour = column("flagged").map((bad, k) =>
      data.colours[bad ? "flagged" : flags[k] & data.nonlinear ? "nonlinear" : band]);
    if (element("track")) {
      model(`${band} track`).data = { x: column("x"), y: column("y"), colour };
      model(`${band} path`).visible = !view.overview;
    }
    model(`${band} bins`).data = {
      start, stop, rate, colour,
      t: start.map((value, k) => (value + stop[k]) / 2),
      drawn: rate.map((value, k) => (isLimit[k] ? limit[k] : value)),
      low: rate.map((value, k) => value - error[k]),
      high: rate.map((value, k) => value + error[k]),
      marker: isLimit.map((yes) => (yes ? "inverted_triangle" : "circle")),
      size: isLimit.map((yes) => (yes ? 10 : view.overview ? 7 : 4)),
    };
    const shade = (name, rows) => {
      const shaded = rows.filter((row) => row?.band === band && row.span);
      model(`${band} ${name}`).data = {
        start: shaded.map((row) => row.span[0]),
        stop: shaded.map((row) => row.span[1]),
        colour: shaded.map((row) => data.colours[row.passed ? "passed" : "rejected"]),
      };
    };
    const own = data.candidates.filter((row) => row.view === current);
    shade("passed", own.filter((row) => row.passed));
    shade("rejected", own.filter((row) => !row.passed));
    shade("chosen", [chosen]);
    const marked = chosen?.band === band && chosen.peak !== null;
    model(`${band} peak`).data = { t: marked ? [onAxis(view, chosen.peak)] : [] };
    model(`${band} curve`).below.forEach((axis, k) =>
      axis.setv({ axis_label: view.axis, visible: view.overview === (k === 1) }));
  }

  // The bin to start on: the chosen candidate's peak, or else the brightest.
  function firstBin({ rate, flagged, start, stop }, row) {
    const height = rate.map((value, k) => ((row?.peak ?? null) !== null
      ? Math.min(row.peak - start[k], stop[k] - row.peak)
      : flagged[k] ? -Infinity : value ?? -Infinity));
    return height.reduce((best, value, k) => (value > height[best] ? k : best), 0);
  }

  // Draw a view, with the candidate of this number marked.
  function show(index, number = null) {
    const view = data.views[index];
    const row = data.candidates[number];
    const panels = Object.values(view.panels);
    menu.selectedIndex = current = index;
    element("title").textContent = menu.options[index].text;
    pointed = "";
    history.replaceState({ index, number }, "");
    element("tooltip").hidden = true;
    element("previous").disabled = index === 0;
    element("next").disabled = index === data.views.length - 1;
    for (const note of document.querySelectorAll("[data-overview]")) {
      note.hidden = note.dataset.overview !== String(view.overview);
    }
    const edges = panels.flatMap((panel) => [...panel.start, ...panel.stop]);
    const times = extent(edges.map((t) => onAxis(view, t)), 1e-3);
    for (const band of data.bands) drawBand(band, view, row);
    for (const band of data.bands) {
      setRange(model(`${band} curve`).x_range, times);
      setRange(model(`${band} curve`).y_range, rateExtent(band));
    }
    if (element("track")) {
      const [x, y] = ["x", "y"].map((axis) => panels.flatMap((panel) => numbers(panel[axis])));
      const side = Math.max(...[x, y].map((v) => extent(v, 4)).map(([low, high]) => high - low));
      setRange(model("track").x_range, extent(x, side));
      setRange(model("track").y_range, extent(y, side));
      element("track-caption").textContent = "The source's position on the detector, in 6″ pixels.";
    }
    for (const line of lines) line.classList.toggle("shown", line.dataset.row === String(number));
    const band = row?.band in view.panels ? row.band : Object.keys(view.panels).at(-1);
    return band && point(band, firstBin(view.panels[band], row));
  }

  function sortBy(heading) {
    const largestFirst = /^(Sigma|Amplitude|Peak rate|Length)/.test(heading.textContent);
    const order = { ascending: -1, descending: 1 }[heading.getAttribute("aria-sort")] ?? (largestFirst ? -1 : 1);
    for (const other of headings) other.removeAttribute("aria-sort");
    heading.setAttribute("aria-sort", order > 0 ? "ascending" : "descending");
    element("candidates").tBodies[0].append(...[...lines].sort((a, b) => {
      const [first, second] = [a, b].map((line) => line.cells[heading.cellIndex]);
      if (!first.textContent || !second.textContent) return !first.textContent - !second.textContent;
      return order * ("key" in first.dataset
        ? first.dataset.key - second.dataset.key
        : first.textContent.localeCompare(second.textContent, "en", { numeric: true }));
    }));
  }

  function connectTable() {
    for (const heading of headings) heading.firstElementChild.onclick = () => sortBy(heading);
    element("only-passed")?.addEventListener("change", ({ target }) => {
      for (const line of lines) line.hidden = target.checked && line.classList.contains("rejected");
    });
    for (const line of lines) {
      for (const cell of line.cells) cell.dataset.label = headings[cell.cellIndex].textContent;
      const number = Number(line.dataset.row);
      if (data.candidates[number].view === null) continue;
      line.addEventListener("click", () => {
        show(data.candidates[number].view, number);
        element("viewer").scrollIntoView({ block: "nearest" });
      });
      line.addEventListener("keydown", (event) => event.key === "Enter" && line.click());
    }
  }

  function connectCurve(band) {
    const { x_range: times, y_range: rates } = model(`${band} curve`);
    times.change.connect(() => {
      for (const other of data.bands) {
        model(`${other} curve`).x_range.setv({ start: times.start, end: times.end });
      }
      // Later, since the tool that is changing the times also restores the rates.
      queueMicrotask(() => {
        const [start, end] = rateExtent(band);
        rates.setv({ start, end });
      });
    });
    const area = element(`curve-${band}`);
    let pressed = null;
    area.addEventListener("pointermove", (event) => hover(band, event));
    area.addEventListener("pointerdown", (event) => hover(band, (pressed = event)));
    area.addEventListener("pointerleave", (event) => {
      if (event.pointerType !== "touch") element("tooltip").hidden = true;
    });
    area.addEventListener("click", (event) => {
      if (Math.abs(event.clientX - pressed?.clientX) < 4) openVisit(band, event);
    });
  }

  window.report = { model };
  if (data.views.length) {
    // Bokeh takes a pause of 0.3 s for a long press, and then ignores the drag that follows.
    try {
      Bokeh.require("core/ui_gestures").UIGestures.press_threshold = 60_000;
    } catch {} // the page must still open if a later Bokeh moves this setting
    await Promise.all(data.plots.map((plot) => Bokeh.embed.embed_item(plot)));
    data.bands.forEach(connectCurve);
    addEventListener("scroll", () => (element("tooltip").hidden = true));
    menu.onchange = () => show(menu.selectedIndex);
    element("previous").onclick = () => show(current - 1);
    element("reset").onclick = () => {
      const times = model(`${data.bands[0]} curve`).x_range;
      times.setv({ start: times.reset_start, end: times.reset_end });
    };
    element("next").onclick = () => show(current + 1);
    // After Back or a reload, return to what was shown. The file may have been replaced since.
    const { index, number } = history.state ?? {};
    const best = data.candidates.findIndex((row) => row.view !== null);
    if (data.views[index]) await show(index, data.candidates[number]?.view === index ? number : null);
    else if (best < 0 || (data.views[0].overview && !data.survey)) await show(0);
    else await show(data.candidates[best].view, best);
  }
  connectTable();
  document.body.dataset.ready = "true";
})();
