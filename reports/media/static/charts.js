// Draws each element that has a data-chart, and draws it again when its width changes.
(() => {
  "use strict";
  const PRINTED = 680; // Pixels across A4, within the stylesheet's margins.
  const PRINTED_IN_PAIR = 330;
  const CONFIG = { displayModeBar: false, typesetMath: false };
  let printing = false;

  function draw(element, width) {
    if (!width || element.dataset.width === String(width)) return;
    element.dataset.width = width;
    const { data, layout } = JSON.parse(element.dataset.chart);
    Plotly.react(element, data, { ...layout, width }, CONFIG);
  }

  function drawAll() {
    for (const element of document.querySelectorAll("[data-chart]")) {
      const printed = element.closest(".pair") ? PRINTED_IN_PAIR : PRINTED;
      draw(element, printing ? printed : element.clientWidth);
    }
  }

  for (const [event, state] of [["beforeprint", true], ["afterprint", false]]) {
    addEventListener(event, () => {
      printing = state;
      drawAll();
    });
  }
  addEventListener("resize", drawAll);
  addEventListener("load", drawAll);
  drawAll();
})();
