// Routing, and the list of jobs.

import * as api from "./api.js";
import { compareView, settings } from "./compare.js";
import { button, count, html, show } from "./dom.js";
import { feedView, listFeeds } from "./feeds.js";
import { jobView } from "./job.js";
import { newJob } from "./new-job.js";

const [view, list, older, search, toggle] = ["view", "jobs", "older", "search", "show-jobs"].map((id) => document.getElementById(id));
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
    const started = new Date(job.created_at).toLocaleString("en-GB", { dateStyle: "medium", timeStyle: "medium" });
    const details = [`${job.status} · ${(job.input.cube ?? job.input).shape.map(count).join(" × ")}`, settings(job), started].map((text) => text && html("small", {}, text));
    return html("li", {}, html("a", { href, "aria-current": href === location.hash && "page" }, api.nameOf(job), details));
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
  const [content, { signal }] = [html("div", { class: "stack" }), visit];
  const draw = () => {
    if (id) return jobView(content, id, signal, listJobs);
    if (feed) return feedView(content, feed, signal);
    return pair ? compareView(content, pair, signal) : newJob(content, signal);
  };
  document.title = "Rankmend";
  showLists(false);
  show(view, content).focus({ preventScroll: true });
  scrollTo(0, 0);
  draw().catch((error) => {
    if (signal.aborted) return;
    content.querySelector(".waiting")?.remove();
    view.append(html("div", { class: "problem row spread", role: "alert" }, error.message, error.status !== 404 && button("Try again", route)));
  });
  listJobs();
}

// On a narrow screen the lists have no room beside the job, and open above it.
function showLists(isOpen) {
  toggle.setAttribute("aria-expanded", isOpen);
  document.getElementById("lists").classList.toggle("open", isOpen);
}

toggle.addEventListener("click", () => showLists(toggle.getAttribute("aria-expanded") === "false"));
document.getElementById("forget").addEventListener("click", api.forgetKey);
older.addEventListener("click", () => {
  limit = Math.min(limit * 4, MOST);
  listJobs();
});
search.addEventListener("input", listJobs);
addEventListener("hashchange", route);
setInterval(() => document.hidden || document.querySelector("dialog[open]") || listJobs(), 3000);
api.showKeyButton();
route();
