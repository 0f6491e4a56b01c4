// Talking to the service, with an API key if it asks for one.

import { plainly } from "./words.js";

const AWAY = "The service did not answer. Is it still running?";
const authorization = () => (sessionStorage.apiKey ? { Authorization: `Bearer ${sessionStorage.apiKey}` } : {});
// A read that fails by chance is tried again after these pauses, in milliseconds.
const PAUSES = [300, 1200];
let asking = null;

export function forgetKey() {
  sessionStorage.removeItem("apiKey");
  // Nothing that the key fetched stays on the screen.
  location.replace(location.pathname);
}

export function showKeyButton() {
  document.getElementById("forget").hidden = !sessionStorage.apiKey;
}

function askForKey() {
  asking ??= new Promise((resolve) => {
    const dialog = document.getElementById("key-dialog");
    const input = document.getElementById("key");
    document.getElementById("key-note").textContent = sessionStorage.apiKey
      ? "That key was not accepted."
      : "It is kept in this tab only.";
    dialog.onclose = () => {
      sessionStorage.apiKey = input.checkValidity() ? input.value.trim() : "";
      input.value = "";
      asking = null;
      showKeyButton();
      resolve();
    };
    dialog.showModal();
  });
  return asking;
}

async function checked(attempt) {
  for (;;) {
    const key = sessionStorage.apiKey;
    const response = await attempt();
    if (response.ok) return response;
    if (response.status !== 401) {
      const problem = await response.json().catch(() => ({}));
      throw Object.assign(new Error(problem.detail ? plainly(problem.detail) : `The service answered ${response.status}.`), { status: response.status, help: problem.help });
    }
    if (key === sessionStorage.apiKey) await askForKey();
  }
}

function send(path, { json, ...options }) {
  const body = json && { method: "POST", body: JSON.stringify(json) };
  const type = json && { "Content-Type": "application/json" };
  return checked(() =>
    fetch(`v1/${path}`, { ...body, ...options, headers: { ...authorization(), ...type } }).catch((error) => {
      throw error.name === "AbortError" ? error : new Error(AWAY);
    }),
  );
}

export async function request(path, options = {}) {
  for (const pause of options.json || options.method ? [] : PAUSES) {
    try {
      return await send(path, options);
    } catch (error) {
      if (error.name === "AbortError" || error.status <= 500) throw error;
      await new Promise((resolve) => setTimeout(resolve, pause));
    }
  }
  return send(path, options);
}

// A browser will not read a file that has changed since it was chosen, and reports that as the network's failure.
async function whyUnsent(files) {
  for (const [file] of files) {
    if (!(await file.slice(0, 1).arrayBuffer().catch(() => null))) return `${file.name} has changed on disk, or was moved. Choose it again; your settings stay.`;
  }
  return AWAY;
}

export const get = async (path, options) => (await request(path, options)).json();

// XMLHttpRequest, because fetch does not report an upload's progress.
export async function upload(path, files, spec, onProgress, signal) {
  const form = new FormData();
  form.append("spec", JSON.stringify(spec));
  for (const [file, field] of files) form.append(field, file);
  const attempt = () =>
    new Promise((resolve, reject) => {
      const transfer = new XMLHttpRequest();
      transfer.open("POST", `v1/${path}`);
      for (const header of Object.entries(authorization())) transfer.setRequestHeader(...header);
      transfer.upload.onprogress = (event) => onProgress(event.loaded / event.total);
      transfer.onload = () => resolve(new Response(transfer.responseText, { status: transfer.status }));
      transfer.onerror = async () => reject(new Error(await whyUnsent(files)));
      transfer.onabort = () => reject(new DOMException("", "AbortError"));
      signal.addEventListener("abort", () => transfer.abort());
      transfer.send(form);
    });
  return (await checked(attempt)).json();
}

// Yields [event, data]. EventSource cannot send a key, so this reads the stream itself.
export async function* events(id, signal) {
  const reader = (await request(`jobs/${id}/events`, { signal })).body.pipeThrough(new TextDecoderStream()).getReader();
  let pending = "";
  for (let chunk = await reader.read(); !chunk.done; chunk = await reader.read()) {
    const messages = (pending + chunk.value).split("\n\n");
    pending = messages.pop();
    for (const message of messages) {
      const [, event, data] = message.match(/^event: (\w+)\ndata: (.*)$/s) ?? [];
      if (event) yield [event, JSON.parse(data)];
    }
  }
}

// The browser streams the file itself, through a frame. Only a refusal ever loads in it, and is shown in `box`.
export async function download(job, path, query, box) {
  const { url } = await get(`jobs/${job.id}/tickets`, { json: { path, query: String(new URLSearchParams(query)) } });
  const frame = Object.assign(document.createElement("iframe"), { hidden: true, src: url });
  frame.addEventListener("load", () => {
    try {
      box.textContent = plainly(JSON.parse(frame.contentDocument.querySelector("pre").textContent).detail);
    } catch {
      box.textContent = "The download failed. Try again.";
    }
    frame.remove();
  });
  document.body.append(frame);
}

export const partsOf = (job, signal) => (part, query = {}) => get(`jobs/${job.id}/${part}?${new URLSearchParams(query)}`, { signal });

let methods = null;
export const getMethods = async () => (methods ??= await get("methods"));

// Before the service kept names, this browser did.
export const nameOf = (job) => job.name ?? localStorage.getItem(`name:${job.id}`) ?? `Job ${job.id.slice(0, 8)}`;

export function open(job) {
  location.hash = `#/jobs/${job.id}`;
}
