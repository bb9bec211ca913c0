import { html, type TemplateResult } from "lit/html.js";

const RING = "M12 3a9 9 0 1 0 0 18 9 9 0 0 0 0-18z";
const BOX = "M4 4.5h16v4H4zM5.5 8.5V18a1.5 1.5 0 0 0 1.5 1.5h10a1.5 1.5 0 0 0 1.5-1.5V8.5";
const BELL = "M12 3.5A5.5 5.5 0 0 0 6.5 9v3.5L4.5 17h15l-2-4.5V9A5.5 5.5 0 0 0 12 3.5zM9.8 20a3 3 0 0 0 4.4 0";

const PATHS = {
  bell: BELL,
  unfollow: `${BELL}M4 4l16 16`,
  markRead: "m5 12.5 4.5 4.5L19 7.5",
  readAll: "m2.5 12.5 4.5 4.5 9.5-9.5M12.5 16.5l.5.5 9-9.5",
  markUnread: `${RING}M12 10a2 2 0 1 0 0 4 2 2 0 0 0 0-4z`,
  archive: `${BOX}M10 12.5h4`,
  unarchive: `${BOX}M12 17v-5m-2.2 2 2.2-2.2 2.2 2.2`,
  snooze: `${RING}M12 7.5V12l3 2`,
  unsnooze: "M4 12a8 8 0 1 0 2.6-5.9L4 8.5m0-4v4h4M12 8v4l2.5 1.7",
  comment: "M6 5h12a2 2 0 0 1 2 2v7a2 2 0 0 1-2 2h-6l-4.5 3.5V16H6a2 2 0 0 1-2-2V7a2 2 0 0 1 2-2z",
  heart: "M12 19.5 5 12.6A4.4 4.4 0 1 1 12 7.4a4.4 4.4 0 1 1 7 5.2z",
  card: "M5 6h14a2 2 0 0 1 2 2v8a2 2 0 0 1-2 2H5a2 2 0 0 1-2-2V8a2 2 0 0 1 2-2zM3 10.5h18",
  file: "M13 3.5H6v17h12v-12zm0 0v5h5M9 13h6m-6 3.5h4",
  task: "M9 5H6v15.5h12V5h-3M9 3.5h6v3H9zM9.5 11.5h5m-5 4h3",
  person: "M12 4a4 4 0 1 0 0 8 4 4 0 0 0 0-8zM5 20a7 5 0 0 1 14 0",
  close: "m6 6 12 12M18 6 6 18",
  back: "m14.5 6-6 6 6 6",
  preferences: "M4 8h9m4 0h3M4 16h3m4 0h9M15 6a2 2 0 1 0 0 4 2 2 0 0 0 0-4zM9 14a2 2 0 1 0 0 4 2 2 0 0 0 0-4z",
  alert: `${RING}M12 8v4.5m0 3.4v.1`,
};

export type IconName = keyof typeof PATHS;

export function icon(name: IconName): TemplateResult {
  return html`<svg class=${name} viewBox="0 0 24 24" aria-hidden="true"><path d=${PATHS[name]}></path></svg>`;
}

export function iconButton(name: IconName, label: string, onClick: () => void): TemplateResult {
  return html`<button type="button" class="tool" part="button" aria-label=${label} title=${label} @click=${onClick}>${icon(name)}</button>`;
}
