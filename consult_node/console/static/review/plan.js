// Sends a path or a cavity to the node, and shows how near it comes. An answer goes as soon as its plan is changed.
import { post } from "./requests.js";

const section = document.getElementById("plan");
const outcome = section.querySelector(".outcome");
const { trajectory, resection } = document.forms;
let crosshair;
let asked = 0;

function made(name, className, ...children) {
  const element = Object.assign(document.createElement(name), { className });
  element.append(...children);
  return element;
}

function forget() {
  outcome.replaceChildren();
  return ++asked;
}

function pointIn(input) {
  const numbers = input.value.replaceAll("−", "-").replace(/[()[\]]/g, "").trim().split(/\s*[,;]\s*|\s+/);
  if (numbers.length !== 3 || !numbers.every((text) => /^[-+]?(\d+\.?\d*|\.\d+)$/.test(text))) {
    throw new Error(`The ${input.name} must be three numbers with decimal points, as in -60, 5.5, 0.`);
  }
  return numbers.map(Number);
}

// Green is only for a side that is known, clear, and free of warnings.
function banner(side, found, verdict, status) {
  const tone = found?.enters_tract ? "bad" : !found || found.enters_margin ? "doubt" : status === "ok" ? "good" : "";
  const lgn = found?.lgn_distance_mm === null ? "unknown" : `${found?.lgn_distance_mm.toFixed(1)} mm`;
  const details = found && `Nearest point of the tract: RAS ${found.nearest_tract_ras_mm.join(", ")}. To the LGN's centre: ${lgn}.`;
  return made("p", `banner ${tone}`, made("b", "", `${side[0].toUpperCase()}${side.slice(1)}: ${verdict}.`), made("small", "", details || ""));
}

function shown({ optic_radiation: sides, verdicts, status, findings, plan, picture_png: png }) {
  const structures = plan.structures?.length ? `, from ${plan.structures.join(", ")}` : "";
  const tested = plan.kind === "trajectory" ? `A path ${plan.length_mm} mm long` : `A cavity of ${plan.volume_ml} mL${structures}`;
  const alt = "The plan in three planes, where it comes nearest to a tract";
  return [
    made("h2", "", tested),
    made("div", "pair", ...Object.entries(sides).map(([side, found]) => banner(side, found, verdicts[side], status))),
    made("ul", "findings", ...findings.map(({ severity, message }) => made("li", "",
      made("span", `badge ${severity === "note" ? "" : "doubt"}`, severity === "note" ? "Note" : "Review"), made("p", "", message)))),
    Object.assign(made("img", ""), { src: `data:image/png;base64,${png}`, alt }),
  ];
}

function testOnSubmit(form, request) {
  form.addEventListener("input", forget);
  form.addEventListener("submit", async (event) => {
    event.preventDefault();
    const mine = forget();
    outcome.append(made("p", "banner busy", "Testing…"));
    let parts;
    try {
      const [body, query] = request(form.elements);
      parts = shown(await post(`${form.action}?${new URLSearchParams({ picture: true, ...query })}`, section.dataset.token, body));
    } catch (error) {
      parts = [made("p", "banner bad", error.message)];
    }
    if (mine === asked) outcome.replaceChildren(...parts);
  });
}

testOnSubmit(trajectory, ({ entry, target, radius }) => [
  { entry_ras_mm: pointIn(entry), target_ras_mm: pointIn(target), radius_mm: radius.valueAsNumber },
]);
testOnSubmit(resection, ({ cavity, structure }) => [
  cavity.files[0], structure.value.trim() ? { structure: structure.value.trim() } : {},
]);
document.addEventListener("crosshair", ({ detail }) => (crosshair = detail));
for (const button of section.querySelectorAll("[data-end]")) {
  button.addEventListener("click", () => {
    if (crosshair) trajectory.elements[button.dataset.end].value = crosshair.map((mm) => mm.toFixed(1)).join(", ");
    forget();
  });
}
