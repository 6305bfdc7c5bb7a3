// Draws each <figure> from the JSON beside it.
(async () => {
  "use strict";

  async function unpackPlotly() {
    const packed = Uint8Array.from(atob(document.getElementById("plotly").textContent), (c) => c.charCodeAt(0));
    const code = await new Response(new Blob([packed]).stream().pipeThrough(new DecompressionStream("gzip"))).blob();
    const script = document.createElement("script");
    script.src = URL.createObjectURL(new Blob([code], { type: "text/javascript;charset=utf-8" }));
    await new Promise((onload, onerror) => document.head.append(Object.assign(script, { onload, onerror })));
  }

  const colour = (name) => getComputedStyle(document.documentElement).getPropertyValue(name).trim();

  function themed(key, value) {
    const variable = ["color", "fillcolor", "1"].includes(key) && typeof value === "string" && value.match(/^var\((--[\w-]+)\)$/);
    return (variable && colour(variable[1])) || value;
  }

  function template() {
    const axis = {
      automargin: true,
      gridcolor: colour("--grid"),
      linecolor: colour("--border"),
      zerolinecolor: colour("--rest"),
      tickcolor: colour("--border"),
      title: { standoff: 8, font: { size: 12 } },
      exponentformat: "e",
      minexponent: 6,
      separatethousands: true,
    };
    return {
      layout: {
        font: { family: getComputedStyle(document.body).fontFamily, size: 11.5, color: colour("--muted") },
        paper_bgcolor: colour("--card"),
        plot_bgcolor: colour("--card"),
        margin: { l: 56, r: 12, t: 28, b: 44 },
        xaxis: { ...axis, showgrid: false, showline: true, ticks: "outside", zeroline: false },
        yaxis: { ...axis, hoverformat: ",.2f" },
        legend: { orientation: "h", x: 0, y: 1.02, yanchor: "bottom", traceorder: "normal" },
        hovermode: "x unified",
        hoverlabel: { bgcolor: colour("--card"), font: { color: colour("--ink") }, namelength: -1 },
        modebar: { orientation: "v", bgcolor: "transparent", color: colour("--rest"), activecolor: colour("--ink") },
        barmode: "relative",
        bargap: 0.15,
      },
    };
  }

  const config = { displaylogo: false, showTips: false, modeBarButtons: [["resetScale2d", "toImage"]] };

  const narrow = matchMedia("(max-width: 700px)");
  const PRINTED_WIDTH_PX = 640; // fits A4 and Letter
  const LEGEND_ROOM_PX = 70; // what a figure's height allows for

  // Printing does not wait, so nothing here may be awaited before Plotly has drawn.
  async function draw(figure, width) {
    const { views, layout, zoom, captions } = JSON.parse(figure.querySelector("script").textContent, themed);
    // A picker's form asks the server for another view, and its figure holds just one.
    const chosen = figure.closest(".picker")?.querySelector("p select")?.selectedIndex ?? 0;
    const traces = views[chosen].map((trace) => ({ x: layout.xaxis?.categoryarray, ...trace }));
    if (captions.length) figure.querySelector("figcaption").textContent = captions[chosen];
    if (figure.querySelector(".zoom[aria-pressed=false]")) {
      for (const axis in zoom) Object.assign(layout[axis], zoom[axis]);
    }
    const plot = figure.querySelector(".plot");
    const height = layout.height ?? 320;
    if (width || !plot.style.minHeight) plot.style.minHeight = `${height}px`;
    const size = width ? { width, height, autosize: false } : { height: undefined, autosize: true };
    const showlegend = traces.length > 1 || traces[0]?.type === "bar";
    const dragmode = narrow.matches ? false : "zoom"; // a finger must scroll the page
    const buttons = { displayModeBar: narrow.matches || "annotations" in layout ? false : "hover" };
    await Plotly.react(plot, traces, { showlegend, dragmode, ...layout, ...size, template: template() }, { ...config, ...buttons });
    const legendHeight = plot.querySelector(".legend .bg")?.getAttribute("height") ?? 0;
    if (!width) plot.style.minHeight = `${height + Math.max(0, legendHeight - LEGEND_ROOM_PX)}px`;
  }

  const figures = [...document.querySelectorAll("figure:has(.plot)")];
  const resized = new ResizeObserver((changes) => changes.forEach(({ target }) => target.offsetParent && Plotly.Plots.resize(target)));

  // Those of a closed tab have no size yet, and wait until it opens.
  async function drawShown() {
    delete document.body.dataset.figures;
    for (const figure of figures) {
      if (!figure.offsetParent) continue;
      await draw(figure);
      resized.observe(figure.querySelector(".plot"));
      await new Promise((resume) => setTimeout(resume)); // the page stays responsive meanwhile
    }
    document.body.dataset.figures = "drawn";
  }

  function drawForPrint() {
    resized.disconnect();
    for (const figure of figures) draw(figure, PRINTED_WIDTH_PX);
  }

  try {
    if (!window.Plotly) await unpackPlotly();
  } catch (error) {
    for (const figure of figures) figure.querySelector(".plot").textContent = "Figures need a newer browser.";
    throw error;
  }
  for (const list of document.querySelectorAll(".picker p select")) {
    list.addEventListener("change", () => list.closest(".picker").querySelectorAll("figure").forEach((figure) => draw(figure)));
  }
  for (const button of document.querySelectorAll(".zoom")) {
    button.hidden = false;
    button.addEventListener("click", () => {
      button.setAttribute("aria-pressed", button.getAttribute("aria-pressed") === "false");
      draw(button.closest("figure"));
    });
  }
  matchMedia("(prefers-color-scheme: dark)").addEventListener("change", drawShown);
  if (document.querySelector(".panel")) addEventListener("hashchange", drawShown);
  addEventListener("beforeprint", drawForPrint);
  addEventListener("afterprint", drawShown);
  await drawShown();
})();
