// Routing, and the list of jobs.

import * as api from "./api.js";
import { compareView } from "./compare.js";
import { count, guarded, html, problemBox, show } from "./dom.js";
import { feedView, listFeeds } from "./feeds.js";
import { jobView } from "./job.js";
import { newJob } from "./new-job.js";

const [view, list, older, search] = ["view", "jobs", "older", "search"].map((id) => document.getElementById(id));
const [PAGE, MOST] = [15, 500];
let [visit, limit, listed] = [new AbortController(), PAGE, ""];

async function listJobs() {
  listFeeds(document.getElementById("feeds"));
  const words = search.value;
  const page = await api.get(`jobs?${new URLSearchParams({ limit, search: words })}`).catch(() => null);
  const state = JSON.stringify([location.hash, words, page?.jobs.map(({ id, name, status }) => [id, name, status])]);
  // Drawing an unchanged list again would take the keyboard's focus away.
  if (!page || words !== search.value || state === listed) return;
  listed = state;
  const focused = list.contains(document.activeElement) && document.activeElement.hash;
  const entries = page.jobs.map((job) => {
    const href = `#/jobs/${job.id}`;
    const details = html("small", {}, `${job.status} · ${job.input.shape.map(count).join(" × ")}`);
    return html("li", {}, html("a", { href, title: new Date(job.created_at).toLocaleString(), "aria-current": href === location.hash && "page" }, api.nameOf(job), details));
  });
  show(list, entries.length ? entries : html("li", { class: "soft" }, words ? "No name holds that." : "None yet."));
  [...list.querySelectorAll("a")].find((link) => link.hash === focused)?.focus();
  older.hidden = !page.next || limit === MOST;
}

function route() {
  visit.abort();
  visit = new AbortController();
  const [, id] = location.hash.match(/^#\/jobs\/(\w+)$/) ?? [];
  const [, feed] = location.hash.match(/^#\/feeds\/(\w+)$/) ?? [];
  const pair = location.hash.match(/^#\/compare\/(\w+)\/(\w+)$/)?.slice(1);
  const [content, problem] = [html("div", { class: "stack" }), problemBox()];
  document.title = "Rankmend";
  show(view, content, problem).focus({ preventScroll: true });
  scrollTo(0, 0);
  guarded(problem, () => {
    if (id) return jobView(content, id, visit.signal, listJobs);
    if (feed) return feedView(content, feed, visit.signal);
    return pair ? compareView(content, pair, visit.signal) : newJob(content, visit.signal);
  })();
  listJobs();
}

older.addEventListener("click", () => {
  limit = Math.min(limit * 4, MOST);
  listJobs();
});
search.addEventListener("input", listJobs);
addEventListener("hashchange", route);
setInterval(() => document.hidden || document.querySelector("dialog[open]") || listJobs(), 3000);
route();
