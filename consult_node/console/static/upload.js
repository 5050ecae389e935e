// Sends the chosen archive to the API as it is, and shows how far it has got.
"use strict";
(() => {
  const form = document.getElementById("upload");
  const [chooser, button, bar, status] = ["input", "button", "progress", "[role=status]"].map((selector) =>
    form.querySelector(selector));

  function say(tone, sentence) {
    Object.assign(status, { className: `banner ${tone}`, textContent: sentence, hidden: false });
  }

  function conclude(request) {
    button.disabled = false;
    bar.hidden = true;
    const answer = request.response;
    if (request.status !== 201) {
      say("bad", (answer && answer.detail) || "The upload was broken off. Check the node's page, and try again.");
      return;
    }
    const rest = answer.passed_over ? ` Files that are not DICOM, and were passed over: ${answer.passed_over}.` : "";
    say("good", `${answer.instances} instances were taken in.${rest}`);
    for (const job of answer.jobs) {
      const link = Object.assign(document.createElement("a"), { href: `/jobs/${job}`, textContent: `Open job ${job}` });
      status.append(" ", link);
    }
    form.reset();
  }

  form.addEventListener("submit", (event) => {
    event.preventDefault();
    const [file] = chooser.files;
    if (file.size > form.dataset.limitGib * 2 ** 30) {
      say("bad", `The file is larger than console.upload_gib (${form.dataset.limitGib}).`);
      return;
    }
    const request = new XMLHttpRequest(); // fetch() cannot tell how much it has sent
    request.open("POST", form.action);
    request.responseType = "json";
    request.setRequestHeader("Content-Type", "application/zip");
    request.setRequestHeader("X-CSRF-Token", form.dataset.token);
    request.upload.addEventListener("progress", (sent) => Object.assign(bar, { max: sent.total, value: sent.loaded }));
    request.upload.addEventListener("load", () => say("busy", "Unpacking…"));
    request.addEventListener("loadend", () => conclude(request));
    button.disabled = true;
    bar.hidden = false;
    say("busy", "Sending…");
    request.send(file);
  });
})();
