// What Dash lacks: uploads that stream (its own hold a file in memory, as text), starting a
// download, repeated gestures, and noticing that the app has stopped.
(() => {
  const setProps = (id, props) => window.dash_clientside.set_props(id, props);
  const STOPPED = "The app has stopped. Start it again, and open the new address that it prints.";
  let uploads = 0;

  function upload(picker, files) {
    if (!files.length) return;
    const id = picker.dataset.picker;
    const say = (text) => setProps(`${id}-upload`, { children: text });
    const form = new FormData();
    for (const file of files) form.append("file", file);
    const request = new XMLHttpRequest();
    request.upload.onprogress = ({ loaded, total }) =>
      say(`Copying: ${Math.round((100 * loaded) / total)} %`);
    request.onerror = () => say("That could not be copied. For a folder, type its path.");
    request.onload = () => {
      if (request.status !== 200) return say(request.responseText);
      say("");
      setProps(id, { value: request.responseText, n_submit: Date.now() });
    };
    // Until the copy is there, a button would act on the file that was chosen before.
    const hold = (change) => {
      uploads += change;
      for (const button of document.querySelectorAll("button.primary")) {
        button.disabled = uploads > 0;
      }
    };
    request.onloadend = () => hold(-1);
    hold(1);
    request.open("POST", `upload/${id}`);
    request.send(form);
  }

  document.addEventListener("click", ({ target }) => {
    if (!target.matches("[data-choose]")) return;
    const input = Object.assign(document.createElement("input"), { type: "file", multiple: true });
    input.onchange = () => upload(target.closest("[data-picker]"), input.files);
    input.click();
  });
  document.addEventListener("dragover", (event) => event.preventDefault());
  document.addEventListener("drop", (event) => {
    if (!event.dataTransfer.files.length) return;
    event.preventDefault();
    const picker = event.target.closest("[data-picker]");
    if (picker) upload(picker, event.dataTransfer.files);
  });

  // Reports a gesture on the timeline. The events are cleared, or Dash would ignore a repeat.
  window.dash_clientside = window.dash_clientside ?? {};
  window.dash_clientside.albedometer = {
    gesture(click, layout) {
      const report = (gesture) => [{ ...gesture, at: Date.now() }, null, null];
      const range = [layout?.["xaxis.range[0]"], layout?.["xaxis.range[1]"]];
      if (range.every(Boolean)) return report({ range });
      if (layout?.["xaxis.autorange"]) return report({ whole: true });
      if (click) return report({ time: click.points[0].x });
      throw window.dash_clientside.PreventUpdate;
    },
  };

  let saved;
  new MutationObserver(() => {
    const link = document.getElementById("download-link");
    const order = link?.parentElement.dataset.saveNow;
    if (!order || order === saved) return;
    saved = order;
    link.click();
  }).observe(document.body, { childList: true, subtree: true });

  const fetchAsBefore = window.fetch;
  window.fetch = async (...request) => {
    const tell = (stopped) => {
      const main = document.querySelector("main");
      if (stopped) main?.setAttribute("data-stopped", STOPPED);
      else main?.removeAttribute("data-stopped");
    };
    try {
      const response = await fetchAsBefore(...request);
      tell(response.status === 403);
      return response;
    } catch (error) {
      if (error.name !== "AbortError") tell(true);
      throw error;
    }
  };
})();
