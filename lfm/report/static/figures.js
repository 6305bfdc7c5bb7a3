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
    const variable = ["color", "1"].includes(key) && typeof value === "string" && value.match(/^var\((--[\w-]+)\)$/);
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

  function draw(figure) {
    const { views, layout } = JSON.parse(figure.querySelector("script").textContent, themed);
    const view = views[figure.closest(".picker")?.querySelector("select").selectedIndex ?? 0];
    const traces = view.map((trace) => ({ x: layout.xaxis?.categoryarray, ...trace }));
    const plot = figure.querySelector(".plot");
    plot.style.minHeight = `${layout.height ?? 320}px`;
    const showlegend = traces.length > 1 || traces[0]?.type === "bar";
    return Plotly.react(plot, traces, { showlegend, ...layout, height: undefined, autosize: true, template: template() }, config);
  }

  const figures = [...document.querySelectorAll("figure:has(.plot)")];
  const resized = new ResizeObserver((changes) => changes.forEach(({ target }) => target.offsetParent && Plotly.Plots.resize(target)));

  async function drawAll() {
    for (const figure of figures) {
      await draw(figure);
      resized.observe(figure.querySelector(".plot"));
      await new Promise((resume) => setTimeout(resume)); // the page stays responsive meanwhile
    }
    document.body.dataset.figures = "drawn";
  }

  try {
    if (!window.Plotly) await unpackPlotly();
  } catch (error) {
    for (const figure of figures) figure.querySelector(".plot").textContent = "Figures need a newer browser.";
    throw error;
  }
  for (const picker of document.querySelectorAll(".picker")) {
    picker.querySelector("select").addEventListener("change", () => picker.querySelectorAll("figure").forEach(draw));
  }
  matchMedia("(prefers-color-scheme: dark)").addEventListener("change", drawAll);
  await drawAll();
})();
