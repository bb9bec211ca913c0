import { html, nothing, type TemplateResult } from "lit";
import { guard } from "lit/directives/guard.js";
import { ref } from "lit/directives/ref.js";
import type { Preview } from "../shapes.ts";
import { listOptions } from "./format.ts";
import { empty, facts } from "./parts.ts";

export const labelOf = ({ type, channel, locale }: NonNullable<Preview["template"]>): string =>
  [type, channel, locale].filter(Boolean).join(" · ");

/** The frame's sandbox and its own policy let the mail have its styles, but run no script and load nothing. */
function mailFrame(mail: string): TemplateResult {
  const fill = (frame: Element | EventTarget | null | undefined): void => {
    const page = (frame as HTMLIFrameElement | undefined)?.contentDocument;
    if (!page?.URL.endsWith("mail-frame") || !page.documentElement) return;
    page.documentElement.innerHTML = mail;
    page.documentElement.onclick = (event) => event.preventDefault();
  };
  // The frame stays while its mail changes, so that typing does not make it flicker.
  return html`<iframe title="The mail as HTML" sandbox="allow-same-origin" src="console/mail-frame"
    @load=${({ target }: Event) => fill(target)} ${guard([mail], () => ref(fill))}></iframe>`;
}

function wordingOf({ template, is_draft, is_from_code }: Preview): string {
  if (is_from_code) return "From the app's code, which goes before any template";
  if (is_draft) return template ? `Changed from ${labelOf(template)}, and not saved` : "New, and not saved";
  return template ? `Stored as ${labelOf(template)}` : "The default, as no stored template fits";
}

export function renderPreview(preview: Preview): TemplateResult {
  const { subject, url, options, html: mail, markup, text } = preview;
  const body = html`<div class="padded">
    <h3>${markup ? "In the channel's markup" : "As text"}</h3><pre>${markup || text}</pre>
  </div>`;
  return html`${facts({ Wording: wordingOf(preview), Subject: subject, Link: url, Options: listOptions(options) })}
    ${mail ? mailFrame(mail) : nothing} ${markup || text ? body : empty("The message has no body.")}`;
}
