// Steers three pictures that the node draws. Points are RAS millimetres in the aligned head.
// The node says which way each picture's axes run, and writes the side into the picture itself.
"use strict";
(async () => {
  const MAGNIFIED_MM = 90;
  const WHEEL_PIXELS_PER_MM = 50; // a notch of a wheel is at least this, and a touchpad sends much less
  const LETTERS = ["LR", "PA", "IS"];
  const viewer = document.getElementById("slices");
  const failure = viewer.querySelector("[role=alert]");
  const box = (name) => viewer.querySelector(`input[name=${name}]`);
  const dot = (a, b) => a.reduce((sum, value, axis) => sum + value * b[axis], 0);

  let layout;
  try {
    const answer = await fetch(viewer.dataset.source);
    if (!answer.ok) throw new Error(answer.statusText);
    layout = await answer.json();
  } catch (error) {
    failure.hidden = false;
    return;
  }
  const middle = layout.low.map((low, axis) => (low + layout.high[axis]) / 2);
  const wholeMm = Math.min(Math.max(...layout.low.map((low, axis) => layout.high[axis] - low)), 500);
  let point = [...(Object.values(layout.tips)[0] || middle)];
  let magnifiedAt = [...point];

  class Pane {
    constructor(element) {
      this.name = element.dataset.plane;
      Object.assign(this, layout.planes[this.name]);
      this.axis = [0, 1, 2].find((axis) => !this.right[axis] && !this.down[axis]);
      for (const [key, selector] of Object.entries({
        picture: ".picture", image: "img", crosshair: ".crosshair", slider: "input", readout: "output",
      })) this[key] = element.querySelector(selector);
      Object.assign(this.slider, { min: layout.low[this.axis], max: layout.high[this.axis] });
      this.wheeled = 0;
      this.slider.addEventListener("input", () => this.moveTo(this.slider.valueAsNumber));
      this.picture.addEventListener("wheel", (event) => this.wheel(event), { passive: false });
      this.picture.addEventListener("click", (event) => this.click(event));
      this.image.addEventListener("load", () => this.arrived(true));
      this.image.addEventListener("error", () => this.arrived(false));
    }

    moveTo(mm) {
      point[this.axis] = mm;
      draw();
    }

    wheel(event) {
      event.preventDefault();
      this.wheeled += event.deltaMode ? Math.sign(event.deltaY) * WHEEL_PIXELS_PER_MM : event.deltaY;
      if (Math.abs(this.wheeled) < WHEEL_PIXELS_PER_MM) return;
      this.moveTo(Math.round(point[this.axis]) - Math.sign(this.wheeled));
      this.wheeled = 0;
    }

    click(event) {
      if (!this.shown) return;
      const frame = this.picture.getBoundingClientRect();
      const across = ((event.clientX - frame.left) / frame.width - 0.5) * this.shown.fieldMm;
      const down = ((event.clientY - frame.top) / frame.height - 0.5) * this.shown.fieldMm;
      point = this.shown.centre.map((mm, axis) => mm + across * this.right[axis] + down * this.down[axis]);
      draw();
    }

    wanted() {
      const centre = [...(box("magnify").checked ? magnifiedAt : middle)];
      centre[this.axis] = point[this.axis];
      const fieldMm = box("magnify").checked ? MAGNIFIED_MM : wholeMm;
      const query = new URLSearchParams({ x: centre[0], y: centre[1], z: centre[2], field_mm: fieldMm });
      for (const layer of viewer.querySelectorAll("input[name=layer]:checked")) query.append("layer", layer.value);
      return { centre, fieldMm, address: `${viewer.dataset.source}/${this.name}.png?${query}` };
    }

    // One request at a time, and always for the latest position, so that fast scrolling builds no queue.
    draw() {
      this.slider.value = Math.round(point[this.axis]);
      const wanted = this.wanted();
      if (!this.loading && wanted.address !== (this.shown || {}).address) {
        this.loading = wanted;
        this.image.src = wanted.address;
      }
      this.annotate();
    }

    // A picture that failed is taken away: the one before it would pass for this slice.
    arrived(whole) {
      this.shown = whole ? this.loading : null;
      this.loading = null;
      this.image.hidden = !whole;
      failure.hidden = panes.every((pane) => pane.shown || pane.loading);
      if (whole) this.draw();
      else this.annotate();
    }

    // The readout and the crosshair describe the picture on the screen, and not the one on its way.
    annotate() {
      this.crosshair.hidden = !(this.shown && box("crosshair").checked);
      this.readout.value = this.shown ? this.position(this.shown.centre[this.axis]) : "";
      this.slider.setAttribute("aria-valuetext", this.position(point[this.axis]));
      if (!this.shown) return;
      const offset = point.map((mm, axis) => (mm - this.shown.centre[axis]) / this.shown.fieldMm);
      this.crosshair.style.left = `${50 + 100 * dot(offset, this.right)}%`;
      this.crosshair.style.top = `${50 + 100 * dot(offset, this.down)}%`;
    }

    position(mm) {
      const whole = Math.round(Math.abs(mm));
      return whole ? `${LETTERS[this.axis][mm < 0 ? 0 : 1]} ${whole} mm` : "0 mm";
    }
  }

  function draw() {
    point = point.map((mm, axis) => Math.min(Math.max(mm, layout.low[axis]), layout.high[axis]));
    for (const pane of panes) pane.draw();
    document.dispatchEvent(new CustomEvent("crosshair", { detail: layout.to_t1.slice(0, 3).map((row) => dot([...point, 1], row)) }));
  }

  function goTo(there) {
    point = [...there];
    magnifiedAt = [...there];
    draw();
  }

  const panes = [...viewer.querySelectorAll("[data-plane]")].map((element) => new Pane(element));
  for (const layer of viewer.querySelectorAll("input[name=layer]")) {
    layer.parentElement.hidden = !layout.layers.includes(layer.value);
  }
  for (const button of viewer.querySelectorAll("[data-tip]")) {
    button.addEventListener("click", () => goTo(layout.tips[button.dataset.tip]));
  }
  document.addEventListener("click", ({ target }) => {
    const link = target.closest("[data-point]");
    if (link) goTo(link.dataset.point.split(",").map(Number));
  });
  box("magnify").addEventListener("change", () => (magnifiedAt = [...point]));
  viewer.querySelector(".tools").addEventListener("change", draw);
  draw();
})();
