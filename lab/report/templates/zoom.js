// A drag across a plot over time zooms all such plots to that span. They are redrawn from their own
// paths, which lab/report/src/chart/marks.rs writes in tenths of a pixel.
(() => {
  const TENTHS = 10;
  const MIN_DRAG = 4;
  const MAX_ZOOM = 500;

  /** @typedef {{from: number, to: number}} Span A stretch of time, in seconds. */
  /** @typedef {{svg: SVGSVGElement, original: string, whole: Span, shown: Span, box: DOMRect}} Plot */

  /** @type {Plot[]} */
  const plots = [...document.querySelectorAll("svg[data-time]")].map((element) => {
    const svg = /** @type {SVGSVGElement} */ (element);
    const [from = 0, to = 1, ...box] = (svg.dataset.time ?? "").split(" ").map(Number);
    return { svg, original: "", whole: { from, to }, shown: { from, to }, box: new DOMRect(...box) };
  });

  /** Adds an element to `parent`. @param {Element} parent @param {string} name @param {object} attributes */
  function add(parent, name, attributes) {
    const element = document.createElementNS("http://www.w3.org/2000/svg", name);
    for (const [key, value] of Object.entries(attributes)) element.setAttribute(key, String(value));
    return parent.appendChild(element);
  }

  /** @param {Plot} plot */
  function drawTicks({ svg, shown, box }) {
    const group = svg.querySelector(".x-ticks");
    if (!group) return;
    const least = ((shown.to - shown.from) * 60) / box.width;
    const power = 10 ** Math.floor(Math.log10(least));
    const step = power * ([1, 2, 5].find((multiple) => multiple * power >= least) ?? 10);
    const [grid, strokes] = group.querySelectorAll("path");
    group.querySelectorAll("text").forEach((label) => label.remove());
    const places = [];
    for (let index = Math.ceil(shown.from / step); index * step <= shown.to; index++) {
      const x = Math.round(box.left + (box.width * (index * step - shown.from)) / (shown.to - shown.from));
      const label = add(group, "text", { x, y: box.bottom + 18, "text-anchor": "middle" });
      label.textContent = String(Number((index * step).toPrecision(10)));
      places.push(x);
    }
    grid?.setAttribute("d", places.map((x) => `M${x} ${box.top}v${box.height}`).join(""));
    strokes?.setAttribute("d", places.map((x) => `M${x} ${box.bottom}v4`).join(""));
  }

  /** The corners of a path of relative steps. @param {string} path */
  function corners(path) {
    let [x, y] = [0, 0];
    return [...path.matchAll(/(-?\d+) (-?\d+)/g)].map((step) => {
      [x, y] = [x + Number(step[1]), y + Number(step[2])];
      return { x, y };
    });
  }

  /** Stretches a layer by `factor` and moves it left by `shift`. @param {Element} layer @param {number} factor @param {number} shift */
  function stretch(layer, factor, shift) {
    /** @type {{x: number, y: number}[]} */
    let line = [];
    for (const path of layer.querySelectorAll("path")) {
      let d = path.getAttribute("d") ?? "";
      if (d.startsWith("m")) {
        d = d.replace(/(-?\d+) (-?\d+)/g, (_, x, y) => `${Number(x) * factor} ${y}`).replace("m", `M${-shift} 0m`);
        line = corners(path.getAttribute("d") ?? "").map(({ x, y }) => ({ x: x * factor - shift, y }));
      } else if (path.classList.contains("badges")) {
        // These only name the line, so they keep their places across the plot, and follow it.
        d = d.replace(/M(-?\d+) -?\d+/g, (_, place) => {
          const nearest = line.reduce((a, b) => (Math.abs(b.x - place) < Math.abs(a.x - place) ? b : a));
          return `M${nearest.x} ${nearest.y}`;
        });
      } else {
        d = d.replace(/M(-?\d+)/g, (_, x) => `M${Number(x) * factor - shift}`);
      }
      path.setAttribute("d", d);
    }
  }

  /** Shows `span` in every plot that has some of it, or else all. @param {Span} [span] */
  function show(span) {
    for (const plot of plots) {
      const { svg, whole, box } = plot;
      plot.original ||= svg.innerHTML;
      svg.innerHTML = plot.original;
      const part = span && { from: Math.max(span.from, whole.from), to: Math.min(span.to, whole.to) };
      plot.shown = part && part.from < part.to ? part : whole;
      svg.parentElement?.classList.toggle("zoomed", plot.shown !== whole);
      if (plot.shown === whole) continue;
      const seconds = plot.shown.to - plot.shown.from;
      const shift = ((plot.shown.from - whole.from) / seconds) * box.width * TENTHS;
      svg.querySelectorAll(".layer").forEach((layer) => stretch(layer, (whole.to - whole.from) / seconds, shift));
      drawTicks(plot);
    }
  }

  /** @param {Plot} plot @param {PointerEvent} start */
  function drag(plot, start) {
    const { svg, box, shown, whole } = plot;
    /** @param {PointerEvent} event */
    const place = (event) => {
      const { x } = new DOMPoint(event.clientX, event.clientY).matrixTransform(svg.getScreenCTM()?.inverse());
      return Math.min(Math.max(x, box.left), box.right);
    };
    /** @param {number} x */
    const time = (x) => shown.from + ((shown.to - shown.from) * (x - box.left)) / box.width;
    const shade = add(svg, "rect", { y: box.top, height: box.height, fill: "#0067a3", "fill-opacity": 0.15 });
    const ended = new AbortController();
    /** @param {PointerEvent} event */
    const follow = (event) => {
      const [left, right] = [Math.min(place(start), place(event)), Math.max(place(start), place(event))];
      shade.setAttribute("x", String(left));
      shade.setAttribute("width", String(right - left));
      if (event.type === "pointermove") return;
      ended.abort();
      shade.remove();
      if (event.type === "pointercancel" || right - left < MIN_DRAG) return;
      show({ from: time(left), to: Math.max(time(right), time(left) + (whole.to - whole.from) / MAX_ZOOM) });
    };
    for (const type of /** @type {const} */ (["pointermove", "pointerup", "pointercancel"])) {
      window.addEventListener(type, follow, { signal: ended.signal });
    }
  }

  for (const plot of plots) {
    plot.svg.addEventListener("pointerdown", (event) => event.button === 0 && drag(plot, event));
    plot.svg.addEventListener("dblclick", () => show());
    plot.svg.parentElement?.querySelector(".unzoom")?.addEventListener("click", () => show());
  }
})();
