// Keeps the list of edits, and sends it to the node. An edit is held as the API has it, in the T1's coordinates.
import { get, post } from "./requests.js";

const KINDS = {
  exclusion: { label: "Exclusion ROI", colour: "#ff6b6b", radiusMm: 4, many: true },
  inclusion: { label: "Inclusion ROI", colour: "#7dffb0", radiusMm: 8, many: true },
  lgn: { label: "LGN", colour: "#e9a8ff", radiusMm: 5 },
  chiasm: { label: "Chiasm", colour: "#e9a8ff", radiusMm: 7, midline: true },
  temporal_pole: { label: "Temporal pole", colour: "#e9a8ff" },
};

export async function openEditor(form, viewer) {
  const find = (selector) => form.querySelector(selector);
  let { edits } = await (await get(form.action)).json();
  const given = JSON.stringify(edits);
  const inT1 = (point) => viewer.toT1(point).map((mm) => Math.round(10 * mm) / 10);
  const centreOf = (edit) => viewer.toHead(edit.centre_ras_mm);
  const nameOf = (edit) => {
    const { label, midline } = KINDS[edit.kind];
    return midline ? label : `${label}, ${centreOf(edit)[0] < 0 ? "left" : "right"}`;
  };

  function drawMarks() {
    viewer.marks.set("edits", edits.map((edit) => ({
      ...KINDS[edit.kind],
      centre: centreOf(edit),
      radiusMm: KINDS[edit.kind].radiusMm && edit.radius_mm,
      moveTo: (point) => {
        edit.centre_ras_mm = inT1(point);
        list();
      },
    })));
    find(".primary").disabled = JSON.stringify(edits) === given;
    find("[role=alert]").hidden = true;
  }

  function row(edit) {
    const made = find("template").content.firstElementChild.cloneNode(true);
    const radius = made.querySelector("input");
    made.querySelector("b").textContent = nameOf(edit);
    made.querySelector("span").textContent = `RAS ${edit.centre_ras_mm.map((mm) => mm.toFixed(1)).join(", ")}`;
    radius.value = edit.radius_mm ?? 1;
    radius.parentElement.classList.toggle("unused", !KINDS[edit.kind].radiusMm);
    radius.addEventListener("input", () => {
      if (radius.validity.valid) edit.radius_mm = radius.valueAsNumber;
      drawMarks();
    });
    made.querySelector("[name=show]").addEventListener("click", () => viewer.show(centreOf(edit)));
    made.querySelector("[name=remove]").addEventListener("click", () => {
      edits = edits.filter((other) => other !== edit);
      list();
    });
    return made;
  }

  function list() {
    find(".edits").replaceChildren(...edits.map(row));
    drawMarks();
  }

  for (const button of form.querySelectorAll("[data-kind]")) {
    button.addEventListener("click", () => {
      const { kind } = button.dataset;
      const edit = { kind, centre_ras_mm: inT1(viewer.point()), radius_mm: KINDS[kind].radiusMm };
      edits = [...edits.filter((other) => KINDS[kind].many || nameOf(other) !== nameOf(edit)), edit];
      list();
    });
  }
  form.addEventListener("submit", (event) => {
    event.preventDefault();
    find("dialog").showModal();
  });
  find("[name=cancel]").addEventListener("click", () => find("dialog").close());
  find("[name=run]").addEventListener("click", async () => {
    find("dialog").close();
    try {
      location.assign(`/jobs/${(await post(form.action, form.dataset.token, { edits })).job}`);
    } catch (error) {
      Object.assign(find("[role=alert]"), { textContent: error.message, hidden: false });
    }
  });
  list();
  form.hidden = false;
}
