// Fills the plots that charts.py makes, and answers the pointer, the menu and the table.
"use strict";
(async () => {
  const element = (id) => document.getElementById(id);
  const data = JSON.parse(element("data").textContent);
  const menu = element("view");
  const numbers = (values) => values.map((value) => value ?? NaN);
  const unpacked = new Map();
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
    const key = `${menu.selectedIndex} ${band} ${bin}`;
    const panel = data.views[menu.selectedIndex].panels[band];
    if (key === pointed) return;
    const bandChanged = pointed.split(" ")[1] !== band;
    pointed = key;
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
    const span = `${panel.start[bin].toFixed(1)} to ${panel.stop[bin].toFixed(1)} s`;
    if (!panel.frames) {
      drawPixels("frame", [0], 0);
      element("frame-caption").textContent = `The ${band} frames of this visit were left out.`;
      return;
    }
    const { counts, brightest } = await framesOf(panel);
    if (key !== pointed) return;
    const size = data.sky.frameSide ** 2;
    drawPixels("frame", counts.subarray(bin * size, (bin + 1) * size), brightest);
    element("frame-caption").textContent = `${band} frame of ${span}: the bin under the pointer.`;
  }

  function drawBand(band, view, index, times) {
    const panel = view.panels[band];
    element(`curve-${band}`).hidden = !panel;
    const column = (name) => (panel ? numbers(panel[name]) : []);
    const [start, stop, rate, error] = ["start", "stop", "rate", "error"].map(column);
    const flagged = column("flagged");
    const colour = flagged.map((bad) => data.colours[bad ? "flagged" : band]);
    if (element("track")) model(`${band} track`).data = { x: column("x"), y: column("y"), colour };
    if (!panel) return;
    const low = rate.map((value, k) => value - error[k]);
    const high = rate.map((value, k) => value + error[k]);
    model(`${band} bins`).data = {
      start, stop, rate, error, low, high, colour,
      t: start.map((value, k) => (value + stop[k]) / 2),
      counts: column("counts"),
      coverage: column("coverage"),
      flags: panel.flags.map(flagNames),
    };
    for (const [name, passed] of [["passed", true], ["rejected", false]]) {
      const spans = data.candidates
        .filter((row) => row.view === index && row.band === band && row.passed === passed && row.span)
        .map((row) => row.span);
      model(`${band} ${name}`).data = { start: spans.map((s) => s[0]), stop: spans.map((s) => s[1]) };
    }
    // A flagged bin's error may be huge, and must not set the scale.
    const sound = (values) => values.filter((_, k) => !flagged[k] || flagged.every(Boolean));
    const plot = model(`${band} curve`);
    setRange(plot.y_range, extent([...sound(low), ...sound(high)], 1e-3));
    setRange(plot.x_range, times);
    plot.below[0].axis_label = view.axis;
  }

  function show(index, row) {
    const view = data.views[index];
    const panels = Object.values(view.panels);
    menu.selectedIndex = index;
    element("previous").disabled = index === 0;
    element("next").disabled = index === data.views.length - 1;
    const times = extent(panels.flatMap((panel) => [...panel.start, ...panel.stop]), 1e-3);
    for (const band of data.bands) drawBand(band, view, index, times);
    if (element("track")) {
      const [x, y] = ["x", "y"].map((axis) => panels.flatMap((panel) => numbers(panel[axis])));
      const side = Math.max(...[x, y].map((v) => extent(v, 4)).map(([low, high]) => high - low));
      setRange(model("track").x_range, extent(x, side));
      setRange(model("track").y_range, extent(y, side));
      element("track-caption").textContent = "The star's track on the detector, in 6″ pixels.";
    }
    for (const line of document.querySelectorAll("tr[data-row]")) {
      line.classList.toggle("shown", data.candidates[line.dataset.row].view === index);
    }
    const band = row?.band in view.panels ? row.band : Object.keys(view.panels).at(-1);
    const { rate, flagged, start, stop } = view.panels[band];
    const within = (k) => !row?.span || (stop[k] > row.span[0] && start[k] < row.span[1]);
    const height = rate.map((value, k) => (within(k) && !flagged[k] ? value ?? -Infinity : -Infinity));
    return point(band, height.reduce((best, value, k) => (value > height[best] ? k : best), 0));
  }

  function sortBy(heading) {
    const order = heading.ariaSort === "ascending" ? -1 : 1;
    for (const other of heading.parentElement.children) other.removeAttribute("aria-sort");
    heading.setAttribute("aria-sort", order > 0 ? "ascending" : "descending");
    const body = element("candidates").tBodies[0];
    body.append(...[...body.rows].sort((a, b) => {
      const [first, second] = [a, b].map((line) => line.cells[heading.cellIndex]);
      if (!first.textContent || !second.textContent) return !first.textContent - !second.textContent;
      return order * ("key" in first.dataset
        ? first.dataset.key - second.dataset.key
        : first.textContent.localeCompare(second.textContent, "en", { numeric: true }));
    }));
  }

  for (const button of document.querySelectorAll("#candidates th button")) {
    button.onclick = () => sortBy(button.parentElement);
  }
  window.report = { hover: (band, bins) => bins.length && point(band, bins[0]), model };
  if (data.views.length) {
    await Promise.all(data.plots.map((plot) => Bokeh.embed.embed_item(plot)));
    const ranges = data.bands.map((band) => model(`${band} curve`).x_range);
    for (const range of ranges) {
      range.change.connect(() => {
        for (const other of ranges) other.setv({ start: range.start, end: range.end });
      });
    }
    menu.onchange = () => show(menu.selectedIndex);
    element("previous").onclick = () => show(menu.selectedIndex - 1);
    element("next").onclick = () => show(menu.selectedIndex + 1);
    for (const line of document.querySelectorAll("tr[tabindex]")) {
      const row = data.candidates[line.dataset.row];
      line.onclick = () => {
        show(row.view, row);
        menu.scrollIntoView({ block: "nearest" });
      };
      line.onkeydown = (event) => event.key === "Enter" && line.click();
    }
    const best = data.candidates.find((row) => row.view !== null);
    await show(best?.view ?? 0, best);
  }
  document.body.dataset.ready = "true";
})();
