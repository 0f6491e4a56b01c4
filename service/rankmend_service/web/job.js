// One job: its progress while it runs, and then its result.

import * as api from "./api.js";
import { convergenceChart, traceData } from "./charts.js";
import { settings } from "./compare.js";
import { button, card, guarded, html, keepFocus, number, once, problemBox, show } from "./dom.js";
import { openFeed } from "./feeds.js";
import { specForm } from "./options.js";
import { resultView } from "./result.js";
import { describeInput, plainly } from "./words.js";

const isActive = (job) => job.status === "queued" || job.status === "running";

export async function jobView(view, id, signal, onChange) {
  let job = await api.get(`jobs/${id}`, { signal });
  const [body, problem] = [html("div", { class: "stack" }), problemBox()];
  const remove = guarded(problem, async () => {
    if (!confirm("Delete this job and its data?")) return;
    await api.request(`jobs/${id}`, { method: "DELETE" });
    location.hash = "#/";
  });
  const title = html("div");
  const drawTitle = () => {
    document.title = `${api.nameOf(job)} · Rankmend`;
    show(title, html("h1", {}, api.nameOf(job)));
  };
  const rename = button("Rename", () => {
    const name = html("input", { name: "name", value: api.nameOf(job), maxlength: 200, "aria-label": "Name" });
    const close = () => {
      drawTitle();
      rename.focus();
    };
    const save = guarded(problem, async (event) => {
      event.preventDefault();
      job.name = (await api.get(`jobs/${id}`, { json: { name: name.value }, method: "PATCH" })).name;
      close();
      onChange();
    });
    show(title, html("form", { class: "row", onsubmit: save, onkeydown: ({ key }) => key === "Escape" && close() }, name, html("button", {}, "Save"), button("Cancel", close)));
    name.focus();
    name.select();
  });
  drawTitle();
  const heading = html("div", {}, title, html("small", {}, describeInput(job.input), settings(job) && ` Settings: ${settings(job)}.`));
  show(view, html("div", { class: "row spread" }, heading, html("div", { class: "row" }, rename, button("Delete", remove))), problem, body);
  if (isActive(job)) job = await follow(job, body, problem, signal);
  onChange();
  show(body, html("p", { class: "soft waiting" }, "Fetching the result…"));
  keepFocus(view.closest("main") ?? view);
  const outcome = job.status === "succeeded"
    ? await resultView(job, signal)
    : card(job.status === "failed" ? "The job failed" : "The job was cancelled", job.error && html("p", {}, plainly(job.error.message)));
  show(body, outcome, webhookNote(job), feedCard(job), await otherRuns(job, signal), await rerunForm(job));
}

function webhookNote({ webhook }) {
  if (!webhook) return null;
  const state = { delivered: "was delivered", failed: "was given up" }[webhook.status] ?? "is on its way";
  return html("p", { class: "soft" }, `The message to ${new URL(webhook.url).host} ${state}. ${webhook.error ?? ""}`);
}

async function follow(job, body, problem, signal) {
  const [state, plot] = [html("p", { role: "status" }), html("div")];
  const cancel = button("Cancel", guarded(problem, () => api.request(`jobs/${job.id}/cancel`, { method: "POST" })));
  show(body, html("div", { class: "waiting" }, card("Solving", state, html("progress", { "aria-label": "Solving" }), plot, cancel)));
  let trace = { iteration: [], change: [] };
  while (isActive(job)) {
    try {
      for await (const [event, data] of api.events(job.id, signal)) {
        if (event === "deleted") throw Object.assign(new Error("The job was deleted."), { status: 404 });
        if (event === "trace") {
          // A retry reports from an earlier iteration again.
          const kept = trace.iteration.filter((step) => step < data.iteration[0]).length;
          trace = { iteration: trace.iteration.slice(0, kept).concat(data.iteration), change: trace.change.slice(0, kept).concat(data.change) };
          continue;
        }
        job = data;
        const { progress } = job;
        state.textContent = progress
          ? `Iteration ${progress.iteration} (${progress.phase}) after ${number(progress.seconds, 2)} s; the noise is about ${number(progress.scale, 2)}.`
          : job.waiting_for ?? (job.status === "queued" ? "Waiting in the queue." : "Starting.");
        if (plot.firstChild) plot.firstChild.plot.setData(traceData(trace));
        else if (trace.iteration.length) show(plot, convergenceChart(trace));
      }
    } catch (error) {
      if (signal.aborted || error.status === 404) throw error;
      state.textContent = "The service is away. The job is safe, and this page will catch up.";
    }
    if (isActive(job)) await new Promise((resolve) => setTimeout(resolve, 1000));
  }
  return job;
}

function feedCard(job) {
  const [{ time, layout }, problem] = [job.input, problemBox()];
  if (!job.result || time?.axis !== "rows" || time.units.length || layout === "triplets" || job.input.cube) return null;
  const lead = html("p", { class: "soft" }, "A feed goes on from this fit, and mends each new row as it comes.");
  return card("New rows", lead, button("Open a feed", guarded(problem, once(() => openFeed(job)))), problem);
}

async function otherRuns(job, signal) {
  const { jobs } = await api.get(`jobs?status=succeeded&input_key=${job.input_key}`, { signal });
  const links = jobs.filter(({ id }) => id !== job.id).map((other) =>
    html("li", {}, html("a", { href: `#/compare/${job.id}/${other.id}` }, `Compare with ${api.nameOf(other)}`), html("small", {}, ` ${settings(other) || "no settings"}; ${new Date(other.created_at).toLocaleString()}`)));
  return job.result && links.length > 0 && card("Other runs on this upload", html("ul", {}, links));
}

async function rerunForm(job) {
  const [options, problem] = [specForm(await api.getMethods(), job.spec), problemBox()];
  const rerun = guarded(problem, once(async () => api.open(await api.get(`jobs/${job.id}/rerun`, { json: { spec: options.read() } }))));
  return html("details", { class: "card" }, html("summary", {}, "Rerun with other options"), options.element, problem, button("Rerun", rerun, "primary"));
}
