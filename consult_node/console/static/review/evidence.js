// Steers NiiVue. The node sends upright volumes, so every point here is in RAS millimetres of the aligned head.
import { Marks } from "./marks.js";
import { get } from "./requests.js";

const LETTERS = ["LR", "PA", "IS"];
const ARROWS = { ArrowLeft: [0, 1], ArrowRight: [0, -1], ArrowUp: [1, 1], ArrowDown: [1, -1], PageUp: [2, 1], PageDown: [2, -1] };
const TURN_DEGREES = 10;
const LEGENDS = {
  colour_fa: "Red runs left–right, green front–back, and blue up–down.",
  probability: "Probability: purple is low, red one half, and yellow sure.",
  "3d": "A sample of the streamlines, over the head cut at the crosshair.",
};

const moved = (matrix, point) => matrix.slice(0, 3).map((row) => row[3] + point.reduce((sum, mm, i) => sum + mm * row[i], 0));

// Resolves to what the editor needs of the viewer. `failed` is called if a later picture cannot be shown.
export async function openEvidence(section, failed) {
  const { Niivue, NVImage, NVMesh, DRAG_MODE, SLICE_TYPE } = window.niivue;
  const source = section.dataset.source;
  const find = (selector) => section.querySelector(selector);
  const chosen = (name) => find(`[name=${name}]:checked`).value;
  const slider = (name) => find(`[name=${name}]`).valueAsNumber;
  const layers = () => [...section.querySelectorAll("[name=layer]:checked")].map((box) => box.value);
  const bytes = async (what, query) => (await get(`${source}/${what}`, query)).arrayBuffer();
  const layout = await (await get(source)).json();
  const canvas = find("canvas");

  const nv = new Niivue({
    isRadiologicalConvention: true, sagittalNoseLeft: true, isSliceMM: true, showAllOrientationMarkers: true,
    multiplanarLayout: 3, multiplanarShowRender: 0, multiplanarPadPixels: 6, meshThicknessOn2D: 0, meshXRay: 0.02,
    crosshairWidth: 0, fontColor: [0.9, 0.9, 0.9, 1],
    rulerColor: [1, 1, 1, 1], measureLineColor: [1, 1, 1, 1], measureTextColor: [1, 1, 1, 1], rulerWidth: 2,
    clipPlaneColor: [0, 0, 0, 0], isOrientCube: true, loadingText: "", logLevel: "error",
    // Nothing but this result may appear under this patient's name, and no key changes the view behind the controls.
    dragAndDropEnabled: false, viewModeHotKey: "", clipPlaneHotKey: "", cycleClipPlaneHotKey: "",
  });
  await nv.attachToCanvas(canvas, false);
  canvas.addEventListener("webglcontextlost", failed);
  const marks = new Marks(nv, find("svg"));
  const point = () => [...nv.frac2mm(nv.scene.crosshairPos)].slice(0, 3);

  function announce() {
    const inT1 = moved(layout.to_t1, point());
    const inHead = point().map((mm, axis) => `${LETTERS[axis][mm < 0 ? 0 : 1]} ${Math.abs(mm).toFixed(1)}`);
    find("output").value = `Crosshair: ${inHead.join(", ")} mm; in the T1, RAS ${inT1.map((mm) => mm.toFixed(1)).join(", ")}.`;
    document.dispatchEvent(new CustomEvent("crosshair", { detail: inT1 }));
  }

  // The crosshair stays where it is on the screen, and the head grows around it.
  function zoom() {
    const scale = slider("zoom");
    nv.scene.pan2Dxyzmm = [...point().map((mm) => mm * (1 - scale)), scale];
    nv.scene.volScaleMultiplier = 1.3 * scale;
  }

  function draw() {
    const view = chosen("view");
    nv.opts.sliceType = SLICE_TYPE[{ planes: "MULTIPLANAR", "3d": "RENDER" }[view] || view.toUpperCase()];
    nv.setMouseEventConfig({
      leftButton: { primary: DRAG_MODE[chosen("tool")] }, rightButton: DRAG_MODE.pan, centerButton: DRAG_MODE.pan,
    });
    find(".legend").textContent = [view, chosen("background"), ...layers()].map((key) => LEGENDS[key] || "").join(" ");
    marks.set("landmarks", find("[name=marks]").checked ? layout.marks.map((mark) => (
      { centre: mark.point, label: mark.name, colour: `rgb(${layout.colours[mark.side]})` })) : []);
    // Just under the crosshair, in fractions of the volume's height from its middle. This draws the scene too.
    nv.setClipPlane([nv.scene.crosshairPos[2] - 0.52, 0, 90]);
    announce();
  }

  function goTo(there) {
    nv.scene.crosshairPos = nv.mm2frac(there).map((fraction) => Math.min(Math.max(fraction, 0), 1));
    zoom();
    draw();
  }

  function applyWindow() {
    const half = slider("window") / 2;
    Object.assign(nv.volumes[0], { cal_min: slider("level") - half, cal_max: slider("level") + half });
    nv.updateGLVolume();
  }

  const loaded = new Map();
  const volume = (what, query) => {
    const key = `${what}?${new URLSearchParams(query)}`;
    if (!loaded.has(key)) loaded.set(key, bytes(what, query).then((data) => NVImage.new(data, `${what}.nii.gz`)));
    return loaded.get(key);
  };
  let meshes;
  const streamlines = () => meshes ||= Promise.all(Object.entries(layout.tracts).map(async ([tract, colour]) => {
    const mesh = await NVMesh.readMesh(await bytes("streamlines", { tract }), "tract.tck", nv.gl, 1, [...colour, 255]);
    Object.assign(mesh, { fiberColor: "Fixed", fiberDither: 0.5, fiberRadius: 0 });
    mesh.updateFibers(nv.gl);
    return mesh;
  }));

  // The stage is covered until the picture is the one that the controls name.
  let latest = 0;
  async function refresh() {
    const [mine, is3d] = [++latest, chosen("view") === "3d"];
    find(".loading").hidden = false;
    const painted = [...layers().map((layer) => ["layer", layer]), ["roi", find("[name=roi]").value]];
    const [background, overlay, tracts] = await Promise.all([
      volume("background", { name: chosen("background") }), is3d ? null : volume("overlay", painted), is3d ? streamlines() : [],
    ]);
    if (mine !== latest) return;
    nv.volumes = [background, overlay].filter(Boolean);
    Object.assign(nv, { back: background, overlays: nv.volumes.slice(1), meshes: tracts });
    for (const name of ["level", "window"]) find(`[name=${name}]`).disabled = chosen("background") === "colour_fa";
    applyWindow();
    draw();
    find(".loading").hidden = true;
  }

  async function show(there, background) {
    const wanted = find(`[name=background][value="${background}"]:enabled`);
    if (wanted) wanted.checked = true;
    if (chosen("view") === "3d") find("[name=view]").checked = true;
    await refresh();
    goTo(there);
  }

  async function showRoi(roi) {
    await (roi ? show(await (await get(`${source}/centre`, { roi })).json()) : refresh());
  }

  for (const box of section.querySelectorAll("[name=layer]")) box.parentElement.hidden = !layout.layers.includes(box.value);
  for (const radio of section.querySelectorAll("[name=background]")) radio.disabled = !layout.backgrounds.includes(radio.value);
  for (const roi of layout.rois) find("[name=roi]").add(new Option(roi.replace("optic_radiation: ", "").replaceAll("_", " "), roi));
  find(".older").hidden = layout.backgrounds.length > 1;
  find(".warnings").textContent = layout.warnings.join(" · ");
  nv.setRenderAzimuthElevation(150, 40);
  await refresh();
  goTo(layout.marks[0]?.point || [0, 0, 0]);

  nv.onLocationChange = announce;
  for (const tools of section.querySelectorAll(".tools")) {
    tools.addEventListener("input", ({ target: { name, value } }) => {
      if (name === "level" || name === "window") return applyWindow();
      if (name === "zoom") zoom();
      if (name === "tool") nv.clearAllMeasurements();
      if (name === "roi") return showRoi(value).catch(failed);
      return ["background", "view", "layer"].includes(name) ? refresh().catch(failed) : draw();
    });
  }
  document.addEventListener("click", ({ target }) => {
    const { point: place, background, mark, side } = target.closest("[data-point], [data-mark]")?.dataset || {};
    if (place) show(place.split(",").map(Number), background).catch(failed);
    if (mark) goTo(layout.marks.find((one) => one.name === mark && one.side === side).point);
  });
  canvas.parentElement.addEventListener("keydown", (event) => {
    if (!ARROWS[event.key]) return;
    event.preventDefault();
    event.stopPropagation();
    const [axis, step] = ARROWS[event.key];
    const turned = (along) => TURN_DEGREES * step * (axis === along);
    if (chosen("view") !== "3d" || axis === 2) goTo(point().map((mm, along) => mm + step * (along === axis)));
    else nv.setRenderAzimuthElevation(nv.scene.renderAzimuth - turned(0), nv.scene.renderElevation + turned(1));
  }, true);

  return {
    marks,
    point,
    show: (there) => show(there).catch(failed),
    toHead: (inT1) => moved(layout.to_head, inT1),
    toT1: (inHead) => moved(layout.to_t1, inHead),
  };
}
