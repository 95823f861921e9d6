// Done and Snooze, under a reminder.

import { make, toast } from "./dom.js";
import { call } from "./session.js";

const SNOOZES = { "10 min": "10m", "1 hour": "1h", Tomorrow: "tomorrow 9am" };
// Done changes nothing in a job that repeats, so only this browser knows that it was pressed.
const answered = () => JSON.parse(localStorage.getItem("answered") ?? "[]");

export function reminderButtons({ cycle_id, reminder }) {
  if (!reminder.open || answered().includes(cycle_id)) return null;
  const row = make("div.row.reminding");
  const press = (action, body) => async () => {
    row.inert = true;
    try {
      const job = await call(`/api/schedule/jobs/${encodeURIComponent(reminder.job)}/${action}`, { method: "POST", body });
      const { extra_due, next_due } = await job.json();
      const again = body && new Date(extra_due ?? next_due).toLocaleString([], { weekday: "short", hour: "numeric", minute: "2-digit" });
      row.replaceChildren(make("span.muted", { role: "status" }, again ? `Snoozed until ${again}.` : "Done."));
      localStorage.setItem("answered", JSON.stringify([...answered(), cycle_id].slice(-100)));
    } catch (error) {
      toast(error.message, { bad: true });
    }
    row.inert = false;
  };
  const snoozes = Object.entries(SNOOZES).map(([label, until]) =>
    make("button.small", { ariaLabel: `Snooze: ${label}`, onclick: press("snooze", { until }) }, label),
  );
  const done = make("button.small.primary", { onclick: press("done") }, "Done");
  row.append(done, make("span.row", {}, make("span.muted", {}, "Snooze"), ...snoozes));
  return row;
}
