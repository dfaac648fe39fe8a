"use strict";
(() => {
  const PRINT_WIDTH = 670, PRINT_HEIGHT = 860;
  const element = (id) => document.getElementById(id);
  const figures = JSON.parse(element("figures").textContent);
  const heights = Object.fromEntries(Object.entries(figures).map(([name, f]) => [name, f.layout.height]));
  const charts = Object.keys(figures).map((name) => [name, element(`chart-${name}`)]);
  const config = { displaylogo: false, modeBarButtons: [["toImage", "resetScale2d"]] };
  let printing = false;

  function draw([name, chart]) {
    const { data, layout } = figures[name];
    layout.width = printing ? PRINT_WIDTH : chart.clientWidth;
    layout.height = printing ? Math.min(heights[name], PRINT_HEIGHT) : heights[name];
    const rows = layout.yaxis.ticktext?.length;
    if (rows > 30) layout.yaxis.tickfont.size = printing ? Math.min(10, (PRINT_HEIGHT - 130) / rows) : 10;
    const narrow = layout.width < 480;
    // On a phone, legends take several lines, and there is room for names on one side only.
    if (narrow && layout.showlegend) layout.height += layout.legend2 ? 170 : 40;
    if (layout.yaxis2?.side === "right") layout.yaxis2.visible = !narrow;
    // On a touch screen, a drag should scroll the page.
    layout.dragmode = matchMedia("(pointer: coarse)").matches ? false : "zoom";
    return Plotly.newPlot(chart, data, layout, { ...config, toImageButtonOptions: { filename: name, scale: 2 } });
  }

  function offerDays() {
    const days = JSON.parse(element("days").textContent), picker = element("day"), chosen = picker.value;
    const written = { weekday: "short", day: "numeric", month: "short", year: "numeric", timeZone: "UTC" };
    const format = new Intl.DateTimeFormat("en-GB", written);
    picker.replaceChildren(...Object.keys(days).map((day) => new Option(format.format(new Date(day)), day)));
    picker.value = chosen;
    const show = () => {
      const values = new Float32Array(Uint8Array.from(atob(days[picker.value]), (c) => c.charCodeAt(0)).buffer);
      const traces = figures.dispatch.data, steps = values.length / traces.length;
      traces.forEach((trace, row) => { trace.y = Array.from(values.subarray(row * steps, (row + 1) * steps)); });
      draw(["dispatch", element("chart-dispatch")]);
    };
    const move = (by) => () => {
      picker.selectedIndex = Math.min(Math.max(picker.selectedIndex + by, 0), picker.length - 1);
      show();
    };
    picker.onchange = show;
    element("earlier").onclick = move(-1);
    element("later").onclick = move(1);
  }

  const drawAll = () => Promise.all(charts.map(draw));
  let opened = [], waiting;
  addEventListener("beforeprint", () => {
    printing = true;
    opened = [...document.querySelectorAll("details:not([open])")];
    opened.forEach((details) => { details.open = true; });
    drawAll();
  });
  addEventListener("afterprint", () => {
    printing = false;
    opened.forEach((details) => { details.open = false; });
    drawAll();
  });
  const refit = () => {
    if (!printing) charts.filter(([name, chart]) => chart.clientWidth !== figures[name].layout.width).forEach(draw);
  };
  addEventListener("resize", () => {
    clearTimeout(waiting);
    waiting = setTimeout(refit, 150);
  });
  if (element("days")) offerDays();
  drawAll().then(() => {
    refit();
    document.body.dataset.drawn = "true";
  });
})();
