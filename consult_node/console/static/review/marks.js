// Draws the crosshair, points and balls over NiiVue's slices, and lets a ball be dragged within its slice.

const SVG = "http://www.w3.org/2000/svg";
const NORMAL_AXIS = [2, 1, 0]; // of NiiVue's axial, coronal and sagittal tiles
const POINT_DEPTH_MM = 1.5; // a point shows in the slices this near to it
const POINT_PIXELS = 5;
const CROSSHAIR = "M-26 0h12M26 0h-12M0-26v12M0 26v-12"; // four ticks, which leave the point itself in sight

function element(name, attributes) {
  const made = document.createElementNS(SVG, name);
  for (const [key, value] of Object.entries(attributes)) made.setAttribute(key, value);
  return made;
}

// A mark has a `centre`, a `colour` and a `label`. With `radiusMm` it is a ball, and with `moveTo` it can be dragged.
export class Marks {
  constructor(nv, svg) {
    Object.assign(this, { nv, svg, groups: new Map() });
    const drawScene = nv.drawScene.bind(nv); // NiiVue has no event for a finished drawing
    nv.drawScene = () => {
      drawScene();
      this.draw();
    };
    svg.addEventListener("wheel", (event) => {
      event.preventDefault();
      nv.canvas.dispatchEvent(new WheelEvent("wheel", event));
    }, { passive: false });
  }

  set(group, marks) {
    this.groups.set(group, marks);
    this.draw();
  }

  draw() {
    const { nv, svg } = this;
    svg.replaceChildren();
    if (!nv.volumes.length) return;
    svg.setAttribute("viewBox", `0 0 ${nv.canvas.width} ${nv.canvas.height}`);
    const crosshair = nv.frac2mm(nv.scene.crosshairPos);
    for (const tile of nv.screenSlices.filter((one) => one.axCorSag < NORMAL_AXIS.length)) {
      const [left, top, signedWidth, height] = tile.leftTopWidthHeight; // a mirrored tile has a negative width
      const [x, width] = [Math.min(left, left + signedWidth), Math.abs(signedWidth)];
      const clipped = svg.appendChild(element("svg", { x, y: top, width, height, viewBox: `${x} ${top} ${width} ${height}` }));
      const axis = NORMAL_AXIS[tile.axCorSag];
      const onScreen = (point) => {
        const [across, up] = [...point].filter((_, along) => along !== axis);
        const [right, high] = [(across - tile.leftTopMM[0]) / tile.fovMM[0], (up - tile.leftTopMM[1]) / tile.fovMM[1]];
        return [left + signedWidth * right, top + height * (1 - high)];
      };
      const transform = `translate(${onScreen(crosshair)}) scale(${nv.uiData.dpr})`;
      clipped.append(element("path", { d: CROSSHAIR, transform }));
      for (const mark of [...this.groups.values()].flat()) {
        const depthMm = Math.abs(mark.centre[axis] - crosshair[axis]);
        if (depthMm >= (mark.radiusMm || POINT_DEPTH_MM)) continue;
        const [cx, cy] = onScreen(mark.centre);
        const pixelsPerMm = height / tile.fovMM[1];
        const r = mark.radiusMm ? Math.sqrt(mark.radiusMm ** 2 - depthMm ** 2) * pixelsPerMm : POINT_PIXELS * nv.uiData.dpr;
        const circle = element("circle", { cx, cy, r, stroke: mark.colour, class: mark.moveTo ? "movable" : "" });
        const label = element("text", { x: cx + r + 3, y: cy + (mark.moveTo ? r + 8 : -r), fill: mark.colour, "font-size": 12 * nv.uiData.dpr });
        label.textContent = mark.label;
        clipped.append(circle, label);
        if (mark.moveTo) circle.addEventListener("pointerdown", (event) => this.drag(event, mark, tile));
      }
    }
  }

  drag(start, mark, tile) {
    start.preventDefault();
    const [, , signedWidth, height] = tile.leftTopWidthHeight;
    const [across, up] = [0, 1, 2].filter((axis) => axis !== NORMAL_AXIS[tile.axCorSag]);
    const [from, dragging] = [[...mark.centre], new AbortController()];
    const scale = this.nv.canvas.width / this.nv.canvas.clientWidth;
    window.addEventListener("pointermove", (event) => {
      const centre = [...from];
      centre[across] += ((event.clientX - start.clientX) * scale * tile.fovMM[0]) / signedWidth;
      centre[up] -= ((event.clientY - start.clientY) * scale * tile.fovMM[1]) / height;
      mark.moveTo(centre);
    }, { signal: dragging.signal });
    for (const end of ["pointerup", "pointercancel"]) {
      window.addEventListener(end, () => dragging.abort(), { signal: dragging.signal });
    }
  }
}
