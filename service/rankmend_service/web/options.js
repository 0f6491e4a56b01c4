// Forms for a spec, made from the schemas that /v1/methods gives.

import { html, select, show } from "./dom.js";

const kinds = (schema) => schema.anyOf ?? [schema];
const title = (name) => name[0].toUpperCase() + name.slice(1).replaceAll("_", " ");

function parse(text, schema) {
  const types = kinds(schema).map((kind) => kind.type);
  const one = (part) => {
    try {
      return JSON.parse(part);
    } catch {
      return part.trim() === "" ? null : part.trim();
    }
  };
  if (types.includes("array") && !(types.includes("integer") && /^\d+$/.test(text))) {
    // In brackets it is JSON, so that an entry can hold a comma.
    return Array.isArray(one(text)) ? one(text) : text.replace(/^\[|\]$/g, "").split(",").map(one);
  }
  const onlyText = types.every((type) => type === "string" || type === "null");
  return onlyText ? text.replace("\\t", "\t") : one(text);
}

const spelled = (value) => (Array.isArray(value) && value.some((each) => typeof each === "string" && /[,"\d]/.test(each)) ? JSON.stringify(value) : String(value ?? ""));

// One control for each schema. `read` gives the values of those that were filled in.
export function fields(schemas, values = {}, titles = {}) {
  const controls = Object.entries(schemas).map(([name, schema]) => {
    const choices = kinds(schema).map((kind) => kind.enum ?? (kind.type === "boolean" ? [true, false] : kind.const ?? (kind.type === "null" ? [] : null)));
    const fallback = schema.default == null || schema.default.length === 0 ? "automatic" : String(schema.default);
    const control = choices.includes(null)
      ? html("input", { name, placeholder: fallback, autocomplete: "off" })
      : select([["", `(${fallback})`], ...choices.flat().map((choice) => [String(choice)])], { name });
    control.value = spelled(values[name]);
    return { name, schema, control };
  });
  const labels = controls.map(({ name, schema, control }) =>
    html("label", { title: schema.description?.replaceAll("`", "") }, titles[name] ?? title(name), control),
  );
  const filled = () => controls.filter(({ control }) => control.value !== "");
  return {
    element: html("div", { class: "fields" }, labels),
    read: () => Object.fromEntries(filled().map(({ name, schema, control }) => [name, parse(control.value, schema)])),
  };
}

function ruleFields(given) {
  const [add, lift] = ["add", "lift"].map((name) => html("textarea", { name: `rules.${name}`, rows: 2, placeholder: name === "add" ? "total = a + b" : null }, given?.[name]?.join("\n")));
  const find = html("input", { type: "checkbox", name: "rules.find", checked: given?.find ?? true });
  const lines = ({ value }) => value.split("\n").map((line) => line.trim()).filter(Boolean);
  const isSet = () => given || add.value.trim() || lift.value.trim() || !find.checked;
  return {
    element: html("div", { class: "fields" }, html("label", {}, "Rules to obey, one a line", add), html("label", {}, "Rules or columns to leave alone", lift), html("label", { class: "check" }, find, "Look for rules")),
    read: () => (isSet() ? { rules: { add: lines(add), lift: lines(lift), find: find.checked } } : {}),
  };
}

export function specForm(catalogue, spec = {}) {
  const { method: _method, loss: _loss, options: _options, input: _input, columns: _columns, col_operator: _operator, rules: _rules, ...plain } = catalogue.spec.properties;
  const common = fields(plain, spec);
  const rules = ruleFields(spec.rules);
  const method = select(catalogue.methods.map(({ name }) => [name]), { name: "method" });
  const loss = html("select", { name: "loss" });
  const [about, extras] = [html("p", { class: "soft" }), html("div")];
  const named = (list, control) => list.find(({ name }) => name === control.value);
  let lossFields, methodFields;

  function chooseLoss(values) {
    lossFields = fields(named(catalogue.losses, loss).options, values);
    about.textContent = `${named(catalogue.methods, method).summary} Loss: ${named(catalogue.losses, loss).summary}`;
    show(extras, lossFields.element, methodFields.element);
  }

  function chooseMethod(given = {}) {
    const chosen = named(catalogue.methods, method);
    show(loss, chosen.losses.map((name) => html("option", {}, name)));
    loss.value = given.loss?.name ?? chosen.default_loss;
    methodFields = fields(chosen.options, given.options);
    chooseLoss(given.loss);
  }

  method.value = spec.method ?? "auto";
  method.addEventListener("change", () => chooseMethod());
  loss.addEventListener("change", () => chooseLoss());
  chooseMethod(spec);
  const choices = html("div", { class: "fields" }, html("label", {}, "Method", method), html("label", {}, "Loss", loss));
  return {
    element: html("div", {}, choices, about, common.element, extras, rules.element),
    read: () => ({
      ...common.read(),
      ...rules.read(),
      method: method.value,
      loss: { name: loss.value, ...lossFields.read() },
      options: methodFields.read(),
    }),
  };
}
