// The server draws each view. This fetches them, and makes their links and forms work in place.

import { drawCharts } from "./charts.js";
import { $, make, setRendered, toast } from "./dom.js";
import { call } from "./session.js";

const TYPING_PAUSE = 300;
const open = new Map();

// `inPlace` keeps the scroll position, and the filter that is being typed in.
export async function openView(pane, path, inPlace = false) {
  open.get(pane)?.loading.abort();
  const loading = new AbortController();
  open.set(pane, { path, loading });
  pane.ariaBusy = true;
  const fresh = make("div.view");
  try {
    setRendered(fresh, await (await call(`/api/views/${path}`, { signal: loading.signal })).text());
  } catch (error) {
    if (loading.signal.aborted) return;
    const retry = make("button", { onclick: () => openView(pane, path) }, "Try again");
    fresh.append(make("div.empty", { role: "alert" }, make("p", {}, error.message), retry));
  }
  const stale = $(".view", pane);
  const filtering = inPlace && $(".filters:focus-within", stale) && $(".results", fresh);
  const hadFocus = stale.contains(document.activeElement);
  if (filtering && $(".results", stale)) $(".results", stale).replaceWith(filtering);
  else stale.replaceWith(fresh);
  if (hadFocus && !filtering) (pane.id === "why" ? $(".close", pane) : pane).focus({ preventScroll: true });
  if (!inPlace) pane.scrollTop = 0;
  pane.ariaBusy = false;
  await drawCharts(pane);
}

export function watchViews(go) {
  const why = $("#why");
  $(".close", why).onclick = () => why.close();
  why.onmousedown = (event) => event.clientX < why.getBoundingClientRect().left && why.close();

  addEventListener("click", (event) => {
    if (event.target.closest(".refresh")) return refresh(event.target);
    const link = event.target.closest("a[href]");
    if (!link || link.target || link.origin !== location.origin) return;
    if (event.ctrlKey || event.metaKey || event.shiftKey) return;
    event.preventDefault();
    const address = link.pathname + link.search;
    if (address.startsWith("/admin/cycles/")) explain(address.replace("/admin/", ""));
    else go(address);
  });
  addEventListener("why", ({ detail }) => explain(`cycles/${encodeURIComponent(detail)}`));

  const filter = (form) => {
    const query = new URLSearchParams([...new FormData(form)].filter(([, value]) => value));
    if (form.isConnected && !$("#admin").hidden) {
      go(location.pathname + (query.size ? `?${query}` : ""), { replace: true });
    }
  };
  let typing;
  addEventListener("input", ({ target }) => {
    if (!target.form?.matches(".filters")) return;
    clearTimeout(typing);
    typing = setTimeout(filter, target.matches("select") ? 0 : TYPING_PAUSE, target.form);
  });
  addEventListener("submit", (event) => {
    if (!event.target.closest(".view")) return;
    event.preventDefault();
    if (event.target.matches(".filters")) filter(event.target);
    else perform(event.target);
  });
  // A long text is fetched only when it is unfolded.
  addEventListener("toggle", ({ target }) => target.open && target.dataset.load && unfold(target), true);
}

function explain(path) {
  const why = $("#why");
  if (!why.open) {
    $(".view", why).replaceChildren();
    why.showModal();
  }
  openView(why, path);
}

function refresh(node) {
  const pane = node.closest("#admin, #why");
  if (pane) openView(pane, open.get(pane).path, true);
}

async function perform(form) {
  const { method = "POST", confirm: question, done } = form.dataset;
  const route = form.dataset.route + encodeURIComponent($("[data-in-route]", form)?.value ?? "");
  if (question && !confirm(question)) return;
  const body = {};
  const fields = [...form.querySelectorAll("[name]:not([data-in-route])")].filter((field) => !field.dataset.part || field.offsetParent);
  const changed = fields.filter((field) => field.value !== field.defaultValue).map((field) => field.dataset.part);
  for (const { name, value, dataset } of fields) {
    if (dataset.part && !changed.includes(dataset.part)) continue;
    const given = value || dataset.cleared || "";
    if (given || !("optional" in dataset)) body[name] = "lines" in dataset ? given.split("\n").filter((line) => line.trim()) : given;
  }
  if (form.ariaBusy === "true") return;
  form.ariaBusy = true;
  try {
    await call(route, { method, body });
    toast(done);
    refresh(form);
  } catch (error) {
    toast(error.message, { bad: true });
  }
  form.ariaBusy = false;
}

async function unfold(details) {
  try {
    setRendered($(".loaded", details), await (await call(`/api/views/${details.dataset.load}`)).text());
    delete details.dataset.load;
  } catch (error) {
    $(".loaded", details).textContent = error.message;
  }
}
