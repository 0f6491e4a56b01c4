// Routing, and the list of jobs.

import * as api from "./api.js";
import { count, guarded, html, problemBox, show } from "./dom.js";
import { jobView } from "./job.js";
import { newJob } from "./new-job.js";

const [view, list, older] = ["view", "jobs", "older"].map((id) => document.getElementById(id));
const [PAGE, MOST] = [15, 500];
let [visit, limit, listed] = [new AbortController(), PAGE, ""];

async function listJobs() {
  const page = await api.get(`jobs?limit=${limit}`).catch(() => null);
  const state = JSON.stringify([location.hash, page?.jobs.map(({ id, status }) => [id, status])]);
  // Drawing an unchanged list again would take the keyboard's focus away.
  if (!page || state === listed) return;
  listed = state;
  const focused = list.contains(document.activeElement) && document.activeElement.hash;
  const entries = page.jobs.map((job) => {
    const href = `#/jobs/${job.id}`;
    const details = html("small", {}, `${job.status} · ${job.input.shape.map(count).join(" × ")}`);
    return html("li", {}, html("a", { href, title: new Date(job.created_at).toLocaleString(), "aria-current": href === location.hash && "page" }, api.nameOf(job), details));
  });
  show(list, entries.length ? entries : html("li", { class: "soft" }, "None yet."));
  [...list.querySelectorAll("a")].find((link) => link.hash === focused)?.focus();
  older.hidden = !page.next || limit === MOST;
}

function route() {
  visit.abort();
  visit = new AbortController();
  const [, id] = location.hash.match(/^#\/jobs\/(\w+)$/) ?? [];
  const [content, problem] = [html("div", { class: "stack" }), problemBox()];
  document.title = "Rankmend";
  show(view, content, problem).focus({ preventScroll: true });
  scrollTo(0, 0);
  guarded(problem, () => (id ? jobView(content, id, visit.signal, listJobs) : newJob(content, visit.signal)))();
  listJobs();
}

older.addEventListener("click", () => {
  limit = Math.min(limit * 4, MOST);
  listJobs();
});
addEventListener("hashchange", route);
setInterval(() => document.hidden || document.querySelector("dialog[open]") || listJobs(), 3000);
route();
