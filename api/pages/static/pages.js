// Every page works without this. It shows that work is under way, and sends each form once.
"use strict";

(() => {
  const banner = document.getElementById("busy");
  const QUICK_MS = 300;
  let timers = [];

  function busy(words) {
    timers.forEach(clearTimeout);
    const started = Date.now();
    const clock = document.createElement("span");
    clock.setAttribute("aria-hidden", "true");
    timers = [
      setTimeout(() => banner.replaceChildren(`${words}… `, clock), QUICK_MS),
      setInterval(() => {
        clock.textContent = `${Math.round((Date.now() - started) / 1000)} s`;
      }, 1000),
    ];
  }

  function idle() {
    timers.forEach(clearTimeout);
    banner.replaceChildren();
    for (const form of document.querySelectorAll("form[aria-busy]")) {
      form.removeAttribute("aria-busy");
    }
  }

  document.addEventListener("submit", (event) => {
    const form = event.target;
    if (form.method === "post" && form.hasAttribute("aria-busy")) {
      event.preventDefault();
      return;
    }
    form.setAttribute("aria-busy", "true");
    busy(event.submitter?.dataset.busy ?? "Working");
  });

  // Going back restores the page as it was left, in the middle of sending.
  addEventListener("pageshow", idle);
  document.querySelector("[data-focus]")?.focus();
})();
