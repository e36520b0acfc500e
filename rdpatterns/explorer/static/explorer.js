// The explorer inside `parent`. `send` takes a message for the session.
function mount(parent, send) {
  const seen = {}; // the newest message of each type
  const sliders = new Map();
  let [shade, lastChange, mark, brushed] = [null, 0, () => {}, null];

  // Of the messages under one key, only the last in each frame of the browser is sent. One that is
  // `urgent` goes at once, if it is the first.
  const queued = new Map();
  const soon = (key, message, urgent = false) => {
    if (!queued.size) requestAnimationFrame(() => (queued.forEach((one) => one && send(one)), queued.clear()));
    if (urgent && !queued.has(key)) queued.set(key, void send(message));
    else queued.set(key, message);
  };
  const options = (select, names) => select.replaceChildren(...names.map((name) => new Option(name, name)));
  const button = (words, onclick, attributes = {}) => html("button", { type: "button", onclick, ...attributes }, words);
  const range = (label, min, max, value, oninput = () => {}) =>
    html("input", { type: "range", min, max, step: "any", value, "aria-label": label, oninput });
  const labelled = (words, ...controls) => html("label", {}, html("span", {}, words), ...controls);
  const card = (name, title, ...children) =>
    html("section", { class: `rd-card rd-${name}` }, html("h2", {}, ...title), ...children);
  const chart = (label, more = {}) =>
    svg("svg", { viewBox: `0 0 ${CHART.width} ${CHART.height}`, role: "img", "aria-label": label, ...more });
  const key = (colour, words) => {
    const swatch = html("i");
    swatch.style.background = colour;
    return html("span", {}, swatch, words);
  };

  const [title, domain] = [html("h1", {}, "Starting…"), html("p", { class: "rd-quiet" })];
  const presets = html("select", { "aria-label": "Presets", onchange: () => {
    send({ type: "preset", name: presets.value });
    say(`Loading ${presets.value}…`);
    presets.selectedIndex = 0;
  } });
  const saves = Object.entries({ run: "Run file", dataset: "Dataset", figure: "Figure", movie: "Movie" }).map(
    ([kind, words]) => button(words, () => (send({ type: "save", kind }), say(`Making the ${words.toLowerCase()}…`))));
  const status = html("p", { class: "rd-status", role: "status" });
  const say = (words, bad = false) => {
    status.textContent = words;
    status.classList.toggle("rd-bad", bad);
  };

  const canvas = html("canvas", { class: "rd-field", "aria-label": "The field. Drag to paint." });
  const failure = html("p");
  const reset = () => send({ type: "reset" });
  const stopped = html("div", { class: "rd-stopped", role: "alert", hidden: "" },
    html("h2", {}, "The run has stopped"), failure, button("Reset and go on", reset, { class: "rd-main" }));
  const play = button("Pause", () => send({ type: "play", on: !seen.state?.playing }), { class: "rd-main" });
  const [clock, least, largest] = [html("output", { class: "rd-clock" }), html("span"), html("span")];
  const show = () =>
    soon("show", { type: "show", species: species.value, axis: axis.selectedIndex, place: place.valueAsNumber });
  const species = html("select", { "aria-label": "Species", onchange: () => (show(), (ink.value = seen.model.inks[species.value])) });
  const axis = html("select", { "aria-label": "Axis of the slice", onchange: show });
  options(axis, ["x", "y", "z"]);
  const place = range("Place of the slice", 0, 1, 0.5, show);
  const slice = labelled("Slice", axis, place);
  const speed = range("Speed", -2, 2, 0, () => soon("speed", { type: "speed", factor: 10 ** speed.valueAsNumber }));
  const ink = html("input", { type: "number", step: "any", "aria-label": "Value of the brush" });
  const size = range("Size of the brush", 0.005, 0.15, 0.03);

  function paint(event) {
    const box = canvas.getBoundingClientRect();
    const x = clamp((event.clientX - box.left) / box.width, 0, 1);
    const y = clamp((box.bottom - event.clientY) / box.height, 0, 1);
    const [radius, value] = [size.valueAsNumber, event.shiftKey ? 0 : ink.valueAsNumber || 0];
    const [x0, y0] = brushed ?? [x, y];
    const count = brushed ? Math.min(Math.floor(Math.hypot(x - x0, y - y0) / (0.6 * radius)), 3) : 1;
    for (let i = 1; i <= count; i++) {
      const stroke = { x: x0 + ((x - x0) * i) / count, y: y0 + ((y - y0) * i) / count, radius, value };
      if (queued.size < 4) soon(Symbol(), { type: "paint", ...stroke });
    }
    if (count) brushed = [x, y];
  }
  fill(canvas, {
    onpointerdown: (event) => (canvas.setPointerCapture(event.pointerId), paint(event)),
    onpointermove: (event) => brushed && paint(event),
    onlostpointercapture: () => (brushed = null),
  }, []);

  const [badge, sentence, measured] = [html("span", { class: "rd-badge" }), html("p", { class: "rd-verdict" }), html("span")];
  const dispersion = chart("The dispersion curve and the measured spectrum");
  const regimes = chart("The regime map. Click to move there.", { class: "rd-map", onclick: (event) => {
    const values = seen.regimes?.ranges?.length === 2 && valuesAt(regimes, event, seen.regimes.ranges);
    if (values) seen.regimes.axes.forEach((name, i) => set(name, Number(short(values[i]))));
  } });
  const plane = () => send({ type: "plane", across: across.value, up: up.value });
  const [across, up] = ["Parameter across", "Parameter up"].map((label) => html("select", { "aria-label": label, onchange: plane }));
  const [legend, rows] = [html("p", { class: "rd-keys" }), html("div", { class: "rd-rows" })];

  const markHere = () => {
    const values = (seen.regimes?.axes ?? []).map((name) => sliders.get(name)?.box.valueAsNumber);
    if (values.length === 2 && values.every(Number.isFinite)) mark(...values);
  };
  function set(name, value) {
    if (!Number.isFinite(value)) return;
    const { slider, box } = sliders.get(name);
    slider.value = box.value = value;
    lastChange = performance.timeOrigin + performance.now();
    soon(`set ${name}`, { type: "set", name, value, id: lastChange }, true);
    markHere();
    say("");
  }
  function parameterRow(name) {
    const slider = range(name, 0, 1, 0, () => set(name, Number(short(slider.valueAsNumber))));
    const box = html("input", { type: "number", step: "any", "aria-label": `Value of ${name}`, onchange: () => set(name, box.valueAsNumber) });
    sliders.set(name, { slider, box });
    const [, stem, index] = /^(.*?)(\d*)$/.exec(name);
    const symbol = Object.hasOwn(seen.model?.letters ?? {}, stem) ? seen.model.letters[stem] : stem;
    return html("div", { title: seen.model?.meanings[name] ?? "" }, html("var", {}, symbol, html("sub", {}, index)), slider, box);
  }

  const [typeset, mistake] = [html("div", { class: "rd-typeset" }), html("pre", { class: "rd-mistake", role: "alert" })];
  const apply = () => {
    mistake.textContent = "";
    send({ type: "equations", text: editor.value });
    say("Reading the equations…");
  };
  const editor = html("textarea", { "aria-label": "Equations", spellcheck: "false", maxlength: 8000, onkeydown: (event) => {
    event.stopPropagation(); // a notebook has its own use for most keys
    if (event.key === "Enter" && (event.ctrlKey || event.metaKey)) (event.preventDefault(), apply());
  } });
  const notes = html("p", { class: "rd-quiet rd-notes" });

  const root = html("div", { class: "rd-explorer", "data-lm-suppress-shortcuts": "true" },
    html("header", {}, html("div", {}, title, domain), presets, html("div", { class: "rd-saves" }, html("span", {}, "Save"), ...saves)),
    html("div", { class: "rd-grid" },
      html("section", { class: "rd-card rd-run" },
        html("div", { class: "rd-controls" }, play, button("Reset", reset), species, labelled("Speed", speed), clock),
        html("div", { class: "rd-stage" }, canvas, stopped),
        html("div", { class: "rd-scale" }, least, colourBar(), largest),
        html("div", { class: "rd-controls" }, labelled("Brush", ink, size), html("span", { class: "rd-quiet" }, "Drag to paint; Shift erases."), slice),
        status, notes),
      html("div", { class: "rd-side" },
        card("theory", ["Linear theory", badge], dispersion,
          html("p", { class: "rd-keys" }, key("#f8e3b8", "unstable band"), key("#b9b2d8", measured)), sentence),
        card("regimes", ["Regimes", html("span", {}, across, up)], regimes, legend),
        card("parameters", ["Parameters"], rows),
        card("equations", ["Equations", button("Apply", apply, { title: "Ctrl+Enter" })], typeset, editor, mistake,
          html("p", { class: "rd-quiet" }, "A line such as k = 2 adds a slider.")))));
  parent.append(root);

  const handlers = {
    model(message, data) {
      [title.textContent, domain.textContent, mistake.textContent] = [message.title, message.domain, ""];
      editor.value = message.equations;
      editor.rows = clamp(message.equations.split("\n").length + 2, 3, 12);
      presets.replaceChildren(new Option("Presets…", ""), ...message.presets.map((name) => new Option(name, name)));
      options(species, Object.keys(message.inks));
      ink.value = message.inks[species.value];
      [slice.hidden, axis.selectedIndex, place.value] = [message.dimensions < 3, 2, 0.5];
      shade = new Uint8Array(data);
      canvas.width = 1;
      sliders.clear();
      say("");
      if (seen.state) handlers.state(seen.state);
    },
    state(message) {
      play.textContent = message.playing ? "Pause" : "Play";
      [stopped.hidden, failure.textContent, notes.textContent] = [!message.failure, message.failure, message.notes.join(" ")];
      if (!queued.has("show")) species.value = message.species;
      const names = message.parameters.map(({ name }) => name);
      if (names.join() !== [...sliders.keys()].join() || !names.length) {
        sliders.clear();
        rows.replaceChildren(...names.map(parameterRow));
        [across, up].forEach((select, i) => (options(select, names), (select.value = seen.regimes?.axes?.[i])));
      }
      for (const { name, value, range: [min, max] } of message.parameters) {
        const { slider, box } = sliders.get(name);
        Object.assign(slider, { min, max });
        if (message.id >= lastChange) slider.value = box.value = value; // an echo must not pull a slider back
      }
      markHere();
    },
    frame(message, data) {
      const line = message.shape.length === 1;
      const ratio = clamp(message.ratio, 0.1, 10);
      canvas.style.aspectRatio = 1 / ratio;
      canvas.style.width = `min(100%, calc(max(100vh - 270px, 300px) / ${ratio}))`;
      if (line) drawLine(canvas, message, data, message.t !== Number(root.dataset.t));
      else drawPlane(canvas, message, data, shade);
      clock.value = `t = ${short(message.t, 5)}`;
      [least.textContent, largest.textContent] = message.limits.map((value) => short(value));
      Object.assign(root.dataset, { t: message.t, frame: message.number, change: message.id });
      // A tab that is hidden draws nothing, and so lets the solver rest.
      soon("drawn", { type: "drawn", number: message.number });
    },
    dispersion(message) {
      const [colour, word] = VERDICTS[message.verdict] ?? ["#eee", "no verdict"];
      [badge.textContent, badge.style.background] = [word, colour];
      sentence.textContent = message.error ?? `${message.sentence} The state is ${message.state}.`;
      root.dataset.analysed = message.id;
      drawDispersion(dispersion, message, seen.spectrum);
    },
    spectrum(message) {
      measured.textContent = message.error ? "no spectrum here" : ["measured spectrum", message.pattern].filter(Boolean).join(": ");
      drawDispersion(dispersion, seen.dispersion, message);
    },
    regimes(message) {
      regimes.classList.toggle("rd-stale", !message.verdicts || Boolean(message.stale));
      if (message.error || message.axes.length < 2) return (regimes.replaceChildren(), legend.replaceChildren(message.error ?? ""));
      const same = regimes.dataset.over === JSON.stringify([message.axes, message.ranges]);
      regimes.dataset.over = JSON.stringify([message.axes, message.ranges]);
      if (message.verdicts || !same) mark = drawRegimes(regimes, message);
      [across.value, up.value] = message.axes;
      const shown = new Set(message.verdicts?.flat());
      if (shown.size) legend.replaceChildren(...Object.keys(VERDICTS).filter((name) => shown.has(name)).map((name) => key(...VERDICTS[name])));
      markHere();
    },
    typeset({ lines = [] }) {
      typeset.replaceChildren(...lines.map(({ latex, picture }) => (picture ? html("img", { src: picture, alt: latex }) : html("code", {}, latex))));
    },
    mistake({ text, spot }) {
      const [words, excerpt = "", caret = ""] = text.split("\n    ");
      const from = Math.max(caret.length - 26, 0); // so that the spot is in sight in a narrow card
      mistake.textContent = [words, excerpt.slice(from, from + 40), caret.slice(from)].join("\n").trimEnd();
      say("The equations have a mistake, so the old model runs on.", true);
      if (spot === null) return;
      editor.focus();
      editor.setSelectionRange(spot, spot + (/^\w+/.exec(editor.value.slice(spot))?.[0].length ?? 1));
    },
    file({ name }, data) {
      const address = URL.createObjectURL(new Blob([data]));
      html("a", { href: address, download: name }).click();
      setTimeout(() => URL.revokeObjectURL(address), 60000);
      say(`Saved ${name}.`);
    },
    refused: ({ text }) => say(text, true),
    closed: () => say("The link to rdpatterns is closed. If that still runs, reload the page.", true),
  };

  return {
    greet: () => send({ type: "hello" }),
    receive(message, data) {
      seen[message.type] = message;
      handlers[message.type]?.(message, data);
    },
  };
}
