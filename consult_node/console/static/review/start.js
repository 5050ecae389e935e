// Opens the WebGL viewer, or the plain slices if the browser cannot show it.
import { openEditor } from "./editor.js";
import { openEvidence } from "./evidence.js";
import { load } from "./requests.js";

const evidence = document.getElementById("evidence");
const slices = document.getElementById("slices");
let slicesOpen = false;

function hasWebGl() {
  const context = document.createElement("canvas").getContext("webgl2");
  context?.getExtension("WEBGL_lose_context")?.loseContext();
  return Boolean(context);
}

// A picture that may be incomplete is taken away: one without its tract would look safe.
function showSlices(why) {
  [evidence.hidden, slices.hidden] = [true, false];
  const note = slices.querySelector(`[data-why=${why}]`);
  if (note) note.hidden = false;
  if (!slicesOpen) load("/static/viewer.js");
  slicesOpen = true;
}

if (new URLSearchParams(location.search).has("slices")) showSlices("asked");
else if (!hasWebGl()) showSlices("no-webgl");
else {
  [evidence.hidden, slices.hidden] = [false, true];
  const failed = (error) => {
    console.warn(error);
    showSlices("failed");
  };
  load("/static/niivue/niivue.umd.js")
    .then(() => openEvidence(evidence, failed))
    .then((viewer) => document.getElementById("editor") && openEditor(document.getElementById("editor"), viewer))
    .catch(failed);
}
