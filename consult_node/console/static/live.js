// Keeps the parts of a page that are marked data-live up to date, by fetching the page again.
"use strict";
(() => {
  const PAUSE_MS = 1500;
  const PATIENCE_MS = 15000;
  const stale = document.getElementById("stale");
  const shown = new Map([...document.querySelectorAll("[data-live]")].map((part) => [part, part.innerHTML]));

  function update(part, html) {
    if (html === shown.get(part)) return;
    const focused = part.contains(document.activeElement) && document.activeElement.id;
    shown.set(part, html);
    part.innerHTML = html; // the server has escaped it
    const again = focused && document.getElementById(focused);
    if (again) again.focus({ preventScroll: true });
  }

  async function refresh() {
    const request = new AbortController();
    setTimeout(() => request.abort(), PATIENCE_MS);
    const answer = await fetch(location.href, { signal: request.signal });
    const page = new DOMParser().parseFromString(withoutStyle(await answer.text()), "text/html");
    if (answer.status >= 500) throw new Error(answer.statusText);
    // The sign-in has ended, the study is gone, or it has a result now: the whole page changes.
    if (answer.redirected || !answer.ok || page.body.dataset.stage !== document.body.dataset.stage) {
      location.replace(location.pathname + location.search);
      return;
    }
    for (const part of shown.keys()) update(part, page.getElementById(part.id).innerHTML);
  }

  function withoutStyle(html) {
    return html.replace(/<style>[^]*?<\/style>/, "");
  }

  async function keepUp() {
    try {
      if (!document.hidden) {
        await refresh();
        stale.hidden = true;
      }
    } catch (error) {
      stale.hidden = false;
    }
    setTimeout(keepUp, PAUSE_MS);
  }

  if (shown.size) setTimeout(keepUp, PAUSE_MS);
})();
