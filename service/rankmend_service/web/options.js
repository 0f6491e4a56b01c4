// Forms for a spec, made from the schemas that /v1/methods gives.

import { html, select, show } from "./dom.js";
import { readNumber, validated } from "./entries.js";
import { fieldTitle } from "./words.js";

const kinds = (schema) => schema.anyOf ?? [schema];

function parse(text, schema) {
  const types = kinds(schema).map((kind) => kind.type);
  if (types.includes("boolean") && /^(true|false)$/.test(text)) return text === "true";
  if (kinds(schema).some((kind) => kind.const === text || kind.enum?.includes(text))) return text;
  const isNumeric = types.includes("number") || types.includes("integer");
  return isNumeric ? readNumber(text) : text.replace("\\t", "\t");
}

// One control for each schema. `read` gives the values of those that were filled in, as `validated` does.
// `own` has a way to `read` and to `write` some fields, and a `hint` for them.
export function fields(schemas, values = {}, titles = {}, own = {}) {
  const controls = Object.entries(schemas).map(([name, schema]) => {
    const choices = kinds(schema).map((kind) => kind.enum ?? (kind.type === "boolean" ? [true, false] : kind.const ?? (kind.type === "null" ? [] : null)));
    const fallback = schema.default == null || schema.default.length === 0 ? "automatic" : String(schema.default);
    const control = choices.includes(null)
      ? html("input", { name, placeholder: own[name]?.hint ?? fallback, autocomplete: "off" })
      : select([["", `(${fallback})`], ...choices.flat().map((choice) => [String(choice)])], { name });
    control.value = values[name] == null ? "" : (own[name]?.write ?? String)(values[name]);
    return { name, schema, control };
  });
  const labels = controls.map(({ name, schema, control }) =>
    html("label", { title: !own[name] && schema.description?.replaceAll("`", "") }, titles[name] ?? fieldTitle(name), control),
  );
  const filled = () => controls.filter(({ control }) => control.value !== "");
  return {
    element: html("div", { class: "fields" }, labels),
    read: (faults) => Object.fromEntries(filled().map(({ name, schema, control }) => [name, validated(control, own[name]?.read ?? ((text) => parse(text, schema)), faults)])),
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

function boundFields(given, mark) {
  const ends = [0, 1].map((end) => html("input", { name: `bounds.${end}`, value: given?.[end], placeholder: "any", autocomplete: "off" }));
  return {
    labels: ["Lowest value", "Highest value"].map((text, end) => html("label", {}, text, ends[end])),
    read() {
      const bounds = ends.map((end) => validated(end, (text) => readNumber(text, mark())));
      return bounds.some((end) => end != null) ? { bounds } : {};
    },
  };
}

// `mark()` gives the file's decimal mark.
export function specForm(catalogue, spec = {}, mark = () => ".") {
  const { method: _method, loss: _loss, options: _options, input: _input, columns: _columns, col_operator: _operator, rules: _rules, bounds: _bounds, ...plain } = catalogue.spec.properties;
  const [common, bounds] = [fields(plain, spec), boundFields(spec.bounds, mark)];
  common.element.prepend(...bounds.labels);
  const rules = ruleFields(spec.rules);
  const method = select(catalogue.methods.map(({ name }) => [name]), { name: "method" });
  const loss = html("select", { name: "loss" });
  const [about, extras] = [html("p", { class: "soft" }), html("div")];
  const named = (list, control) => list.find(({ name }) => name === control.value);
  let lossFields, methodFields;
  // What was typed for one method or loss is there again when it is chosen again.
  const typed = {};
  extras.addEventListener("input", ({ target }) => Object.assign(typed, { [target.name]: target.value }));

  function chooseLoss(values) {
    lossFields = fields(named(catalogue.losses, loss).options, { ...values, ...typed });
    about.textContent = `${named(catalogue.methods, method).summary} Loss: ${named(catalogue.losses, loss).summary}`;
    show(extras, lossFields.element, methodFields.element);
  }

  function chooseMethod(given = {}) {
    const chosen = named(catalogue.methods, method);
    show(loss, chosen.losses.map((name) => html("option", {}, name)));
    loss.value = given.loss?.name ?? chosen.default_loss;
    methodFields = fields(chosen.options, { ...given.options, ...typed });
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
      ...bounds.read(),
      ...rules.read(),
      method: method.value,
      loss: { name: loss.value, ...lossFields.read() },
      options: methodFields.read(),
    }),
  };
}
